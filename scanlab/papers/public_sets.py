"""Lets a reproduction go on where some of the public benchmark's data sets cannot be had."""

import logging
from typing import Any

from scanlab.errors import InputError
from scanlab.maps.catalogue import benchmark
from scanlab.maps.catalogue.downloads import obtain, on_disk
from scanlab.schema import is_list
from scanlab.study.study import Study

log = logging.getLogger(__name__)


def with_sets_at_hand(study: Study, *, download: bool = True) -> tuple[Study | None, list[str]]:
    """The study without the alternatives that lack a set, if any are left; and those sets.

    After one download has failed, no more are tried.
    """
    kept, lacking = {}, []
    for name, alternative in study.alternatives.items():
        given: Any = getattr(alternative, "datasets", None)
        sets = filter(None, map(benchmark.named, given if is_list(given) else [given]))
        absent = [each for each in sets if not all(map(on_disk, benchmark.files(each)))]
        try:
            while download and absent:
                for file in benchmark.files(absent[0]):
                    obtain(file)
                absent.pop(0)
        except InputError as error:
            log.warning("Going on without some data sets: %s", error)
            download = False
        lacking += absent
        if not absent:
            kept[name] = alternative
    if not lacking:
        return study, []
    return study.model_copy(update={"alternatives": kept}) if kept else None, lacking
