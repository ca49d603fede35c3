"""`Runs`: the results of one paper's studies, and what is made from them."""

import logging
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import pandas as pd

from scanlab import api
from scanlab.bundled import bundled
from scanlab.execution.resources import Resources
from scanlab.maps.map import Map
from scanlab.papers.printed import Cap, Printed
from scanlab.papers.verdicts import Ours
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


@dataclass(frozen=True)
class Exhibits:
    """What each paper's module makes with its function `exhibits(runs)`."""

    tables: dict[str, Ours]  # by the name of the printed table
    pictures: list[Picture]
    findings: list[Finding]
    checks: list[Listing] = field(default_factory=list)  # tables of ours alone


def studies_of(paper: str, caps: list[Cap]) -> dict[str, Study]:
    """The paper's study files, with no more replicates than any of the caps allows."""
    studies = {}
    for name, path in bundled("studies").items():
        if name.startswith(f"{paper}/"):
            full = Study.from_file(path)
            fewer = {
                "replicates": min([full.replicates, *(cap.replicates for cap in caps)]),
                "null.replicates": min([full.null.replicates, *(cap.null for cap in caps)]),
            }
            studies[path.stem] = Study.from_file(path, overrides=fewer)
    return studies


class Runs:
    def __init__(self, printed: Printed) -> None:
        self.printed = printed
        self.results: dict[str, Results] = {}  # by the study file's stem
        self.detections: dict[str, Detections] = {}
        self.table = cache(self._table)

    def run(self, name: str, study: Study, stores: str, resources: Resources) -> None:
        """Compute what the study's store lacks. A study with no [cases] is of observed data."""
        log.info("%s", study.name)
        if study.cases is not None:
            self.results[name] = api.run_with(study, f"{stores}/{study.name}.zarr", resources)
            return
        # A sequential test is defined by the size of its nulls, so each size has its own store.
        store = f"{stores}/{study.name}-{study.null.replicates}.zarr"
        map, frames = api.detect_on_map(study, store, resources, ["clusters", "regions"])
        self.results[name], self.detections[name] = Results(store), Detections(map, *frames)

    def _table(self, study: str, measure: str, **options: Any) -> pd.DataFrame:
        return self.results[study].table(measure, **options)
