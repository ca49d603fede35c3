"""`Holdings`: what a store is of, and its replicates one by one."""

from __future__ import annotations

import copy
import logging
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from scanlab.arrays import Floats
from scanlab.errors import InputError, suggest
from scanlab.maps.map import Map
from scanlab.methods.options import MethodOptions
from scanlab.results import rows
from scanlab.results.evidence import Evidence
from scanlab.results.replicates import (
    choose,
    replicate_counts,
    replicate_outcomes,
    replicate_trials,
)
from scanlab.results.selection import Where
from scanlab.store.nodes import Nodes
from scanlab.store.survey import PROVISIONAL, awaits_nulls, leftovers_note
from scanlab.study.method_record import MethodRecord
from scanlab.study.scenario import Scenario

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)


class Holdings:
    """All of `Results` that is no measure."""

    def __init__(self, store: str | Path, *, alpha: float | Sequence[float] | None = None) -> None:
        alphas = None if alpha is None else list(dict.fromkeys(np.atleast_1d(alpha).tolist()))
        self._evidence = Evidence(Nodes(str(store)), alphas)
        self._warned: set[str] = set()

    def __repr__(self) -> str:
        return f"<Results of {self.study['name']!r} in {self.store}>"

    @property
    def store(self) -> str:
        """The folder or address of the store.

        >>> results.store.endswith("example.zarr")
        True
        """
        return self._evidence.nodes.location

    @property
    def study(self) -> dict[str, Any]:
        """The study as it was last run, as plain data with its defaults filled in.

        >>> results.study["replicates"]
        200
        """
        return copy.deepcopy(self._evidence.manifest.study)

    @property
    def reading(self) -> tuple[str, ...]:
        """What the last run said of its map: what was read from where, and what was left out.

        >>> results.reading[0]
        "Read 25 regions. The map is 'grid'."
        """
        return self._evidence.manifest.map.read

    @property
    def map(self) -> Map:
        """The map that the study was run on.

        >>> results.map
        <Map 'grid': 25 regions>
        """
        return self._evidence.map

    @property
    def alpha(self) -> tuple[float, ...]:
        """The significance levels of these results. `at_alpha` gives others.

        >>> results.alpha
        (0.05,)
        """
        return self._evidence.alphas

    @property
    def scenarios(self) -> list[Scenario]:
        """The scenarios that were tested, with their true clusters.

        >>> [each.label for each in results.scenarios[:2]]
        ['hot, relative risk 1.5, 100 cases', 'hot, relative risk 3, 100 cases']
        """
        ledger = self._evidence.ledger
        shared: dict[int, tuple[int, ...]] = {}
        trials = ledger.with_role("trial")
        conditional = np.array(
            [each.options.null == "conditional" for each in ledger.methods.values()]
        )
        given_totals = ledger.entries[["scenario", "nulls"]][
            trials[conditional[ledger.method_of[trials]]]
        ]
        for number, nulls in np.unique(given_totals).tolist():
            totals = tuple(map(int, ledger.null_totals[nulls]))
            shared[number] = tuple(sorted(set(totals).intersection(shared.get(number, totals))))
        numbers = np.unique(ledger.entries["scenario"][trials]).tolist()
        listed = ((ledger.scenarios[number], shared.get(number, ())) for number in numbers)
        return [
            each if each.null_totals == totals else each.model_copy(update={"null_totals": totals})
            for each, totals in listed
        ]

    @property
    def methods(self) -> dict[str, MethodOptions]:
        """The keys of each method, by its name.

        A step of a sweep is named like "circular, max_share 0.5".

        >>> results.methods["small"].max_regions
        3
        """
        return {
            each.label if each.swept else each.name: each.options for each in self.method_records
        }

    @property
    def method_records(self) -> list[MethodRecord]:
        """Each method, or step of a method's sweep, as the store knows it.

        >>> [each.name for each in results.method_records]
        ['circular', 'small']
        """
        return list(self._evidence.ledger.methods.values())

    @property
    def locating(self) -> list[MethodRecord]:
        """The methods that locate clusters, which global tests do not.

        >>> [each.name for each in results.locating]
        ['circular', 'small']
        """
        return [each for each in self.method_records if self._evidence.locates(each.key)]

    @property
    def swept(self) -> dict[str, list[str]]:
        """The columns that sweeps add to the rows, for the "alternative", "method" and "versus".

        >>> results.swept["method"]
        []
        """
        return rows.swept_columns(self._evidence.ledger)

    @property
    def provenance(self) -> list[dict[str, str]]:
        """When, and with what software, the store was made and extended.

        >>> results.provenance[-1]["scanlab"] == scanlab.__version__
        True
        """
        return [dict(entry) for entry in self._evidence.manifest.provenance]

    @property
    def caveat(self) -> str | None:
        """What the results lack, or None if the study is finished.

        >>> results.caveat is None
        True
        """
        done, wanted = self._evidence.progress
        damaged = len(self._evidence.reader.damaged)
        if damaged:
            lacks = f"{damaged:,} damaged chunks were left out"
        elif done < wanted:
            lacks = f"{done:,} of {wanted:,} replicates are done"
        elif awaits_nulls(self._evidence.manifest, self._evidence.ledger):
            lacks = "some totals may yet need nulls of their own"
        else:
            return None
        return (
            f"The store is unfinished: {lacks}. 'replicates' gives the number behind each estimate."
        )

    @property
    def notes(self) -> list[str]:
        """The sentences that a reader of the results should be told, such as the `caveat`.

        >>> results.notes
        []
        """
        provisional = self._evidence.ledger.entries["provisional"].any()
        guesses = [
            f"Method {each.label} has returned statistics but never a region. Each is taken as "
            + ("no cluster" if self._evidence.locates(each.key) else "a global test's rejection")
            + "; `locates = true` or `false` would say which is meant."
            for each in self.method_records
            if self._evidence.is_guessed(each.key)
        ]
        notes = (self.caveat, provisional and PROVISIONAL, self._leftovers, *guesses)
        return [note for note in notes if note]

    @cached_property
    def _leftovers(self) -> str | None:
        return leftovers_note(self._evidence.ledger)

    def _give_notes(self) -> None:
        for note in self.notes:
            self._give_note(note)

    def _give_note(self, note: str) -> None:
        if note not in self._warned:
            self._warned.add(note)
            log.warning("%s", note)

    def zone_count(self, method: str, *, where: Where | None = None) -> int:
        """Count the distinct zones that a method considers. `where` picks a step of its sweep.

        Raises:
            InputError: The method is unknown, or has no list of zones.

        >>> results.zone_count("small")
        29
        """
        evidence = self._evidence
        if method not in (names := {each.name for each in evidence.ledger.methods.values()}):
            raise InputError(f"{method!r} is not a method. {suggest(method, sorted(names))}")
        entries = np.arange(evidence.ledger.entries.size)
        key = choose(evidence, entries, {"method": method}, where, ["method"]).method.key
        if not evidence.has_zones(key):
            raise InputError(f"method {method!r} has no list of zones.")
        return len(evidence.zones(key))

    def at_alpha(self, alpha: float | Sequence[float]) -> Self:
        """Return the same results at other significance levels. Nothing needs simulating.

        >>> results.at_alpha([0.01, 0.1]).alpha
        (0.01, 0.1)
        """
        return type(self)(self.store, alpha=alpha)

    def replicates(
        self,
        method: str,
        alternative: str | None = None,
        *,
        relative_risk: float | None = None,
        cases: float | None = None,
        where: Where | None = None,
        regions: bool = False,
    ) -> xr.Dataset:
        """Return the stored outcomes of one method in one scenario, as a Dataset by replicate.

        Args:
            alternative: Its name, or "null" for the trials with no cluster. By default, the null
                replicates that give the critical values.
            relative_risk, cases, where: These choose among several scenarios, or steps of a method.
            regions: Whether to add `detected`, by replicate, rank and region.

        >>> results.replicates("circular", "hot", relative_risk=3).statistic.shape
        (200, 1)
        """
        named = {"alternative": alternative, "relative_risk": relative_risk, "cases": cases}
        return replicate_outcomes(
            self._evidence, {"method": method} | named, where, regions=regions
        )

    def trials(
        self,
        method: str,
        alternative: str | None = None,
        *,
        relative_risk: float | None = None,
        cases: float | None = None,
        where: Where | None = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Return a row for each trial of one scenario; by default, of that with no cluster.

        `detected` lists the ids in the significant clusters, and `true` those in the true ones.
        `alpha` is by default the first. The scenario is chosen as in `replicates`.

        >>> trials = results.trials("circular", "hot", relative_risk=3)
        >>> list(trials)
        ['statistic', 'p_value', 'rejected', 'detected', 'true']
        """
        where = dict(where or {})
        alpha = where.pop("alpha", alpha)
        evidence = self._evidence if alpha is None else self.at_alpha(float(alpha))._evidence
        named = {"alternative": alternative, "relative_risk": relative_risk, "cases": cases}
        self._give_notes()
        return replicate_trials(evidence, {"method": method} | named, where)

    def true_risks(self, scenario: Scenario) -> Floats | None:
        """Return each region's relative risk in a scenario's first replicate, before any noise.

        The result is None where the risks are not known, as for your own data sets.

        >>> results.true_risks(results.scenarios[1])[10:15]
        array([1., 3., 3., 3., 1.])
        """
        known = self._evidence.source(scenario).risks(range(1))
        return None if known is None else known[0]

    def counts(
        self,
        alternative: str | None = None,
        *,
        relative_risk: float | None = None,
        cases: float | None = None,
        where: Where | None = None,
        replicates: Iterable[int] | None = None,
    ) -> pd.DataFrame:
        """Return the data sets of one scenario: a row for each replicate, a column for each region.

        The scenario is chosen as in `replicates`. By default all its replicates are given.

        >>> results.counts("hot", relative_risk=3, replicates=[0, 1]).sum(axis=1).tolist()
        [100, 100]
        """
        named = {"alternative": alternative, "relative_risk": relative_risk, "cases": cases}
        return replicate_counts(self._evidence, named, where, replicates)
