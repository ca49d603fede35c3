"""`Runs`: the results of one paper's studies, and what is made from them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from posixpath import dirname
from typing import Any, NamedTuple

import pandas as pd

from scanlab import api
from scanlab.bundled import bundled
from scanlab.execution.resources import Resources
from scanlab.maps.map import Map
from scanlab.papers.printed import Cap, Printed
from scanlab.papers.public_sets import with_sets_at_hand
from scanlab.report.page import Listing, Picture
from scanlab.report.results import Results
from scanlab.study.study import Study

log = logging.getLogger(__name__)


class Detections(NamedTuple):
    map: Map
    clusters: pd.DataFrame
    regions: pd.DataFrame


class Finding(NamedTuple):
    """A conclusion of the paper, and whether our results lead to it too."""

    claim: str
    holds: bool
    under: Mapping[str, bool] = {}  # whether it holds under each of some readings


@dataclass(frozen=True)
class Exhibits:
    """What each paper's module makes with its function `exhibits(runs)`.

    Its function `tables(runs)` gives our values by the name of the printed table, and is also given
    the runs of each reading.
    """

    pictures: list[Picture]
    findings: list[Finding]
    checks: list[Listing | str] = field(default_factory=list)  # tables and words of ours alone


def capped(path: Path, caps: Sequence[Cap]) -> Study:
    """With no more replicates than any of the caps allows."""
    full = Study.from_file(path)
    fewer = {
        "replicates": min([full.replicates, *(cap.replicates for cap in caps)]),
        "null.replicates": min([full.null.replicates, *(cap.null for cap in caps)]),
    }
    return Study.from_file(path, overrides=fewer)


def studies_of(folder: str, caps: Sequence[Cap]) -> dict[str, Study]:
    """Those of a paper, or of one of its readings."""
    files = bundled("studies").items()
    return {path.stem: capped(path, caps) for name, path in files if dirname(name) == folder}


class NotRun(LookupError):
    """A reading has only some of its paper's studies."""


class _ByStudy(dict[str, Results]):
    def __missing__(self, study: str) -> Results:
        raise NotRun(study)


class Runs:
    def __init__(self, printed: Printed) -> None:
        self.printed = printed
        self.results = _ByStudy()  # by the study file's stem
        self.detections: dict[str, Detections] = {}
        self.readings: dict[str, Runs] = {}
        self.lacking: list[str] = []  # public data sets that could not be had
        self.table = cache(self._table)

    def run(self, name: str, study: Study, stores: str, resources: Resources) -> None:
        """Compute what the study's store lacks. A study with no [cases] is of observed data."""
        log.info("%s", study.name)
        at_hand, lacking = with_sets_at_hand(study, download=not self.lacking)
        self.lacking += lacking
        if at_hand is None:
            return
        study = at_hand
        if study.cases is not None:
            self.results[name] = api.run_with(study, f"{stores}/{study.name}.zarr", resources)
            return
        # A sequential test is defined by the size of its nulls, so each size has its own store.
        store = f"{stores}/{study.name}-{study.null.replicates}.zarr"
        map, frames = api.detect_on_map(study, store, resources, ["clusters", "regions"])
        self.results[name], self.detections[name] = Results(store), Detections(map, *frames)

    def _table(self, study: str, measure: str, **options: Any) -> pd.DataFrame:
        return self.results[study].table(measure, **options)
