"""`Measurements`: what a store has to say, in numbers."""

from __future__ import annotations

import copy
import logging
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd

from scanlab.arrays import Floats
from scanlab.errors import InputError, suggest
from scanlab.maps.map import Map
from scanlab.measures.extended_power import PROFILE_RATIOS, Penalty, Prior
from scanlab.methods.options import MethodOptions
from scanlab.results import rows
from scanlab.results.computing import Asked, computed, declared
from scanlab.results.evidence import Evidence
from scanlab.results.registry import MEASURES
from scanlab.results.replicates import (
    choose,
    replicate_counts,
    replicate_outcomes,
    replicate_trials,
)
from scanlab.results.selection import Over, Selection, Where
from scanlab.results.trial_rows import selected, tested
from scanlab.store.nodes import Nodes
from scanlab.store.survey import PROVISIONAL, awaits_nulls
from scanlab.study.method_record import MethodRecord
from scanlab.study.scenario import Scenario

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)

_OPTIONAL = ["lower", "upper", "averaged"]  # columns that only some options add


class Measurements:
    """All of `Results` but its figures and its page, which are made from this."""

    def __init__(self, store: str | Path, *, alpha: float | Sequence[float] | None = None) -> None:
        alphas = None if alpha is None else list(dict.fromkeys(np.atleast_1d(alpha).tolist()))
        self._evidence = Evidence(Nodes(str(store)), alphas)
        self._warned: set[str] = set()

    def __repr__(self) -> str:
        return f"<Results of {self.study['name']!r} in {self.store}>"

    @property
    def store(self) -> str:
        return self._evidence.nodes.location

    @property
    def study(self) -> dict[str, Any]:
        """The study as it was last run, with its defaults filled in."""
        return copy.deepcopy(self._evidence.manifest.study)

    @property
    def map(self) -> Map:
        return self._evidence.map

    @property
    def alpha(self) -> tuple[float, ...]:
        return self._evidence.alphas

    @property
    def scenarios(self) -> list[Scenario]:
        """The scenarios that were tested, with their true clusters."""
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
        """A step of a sweep is named like "circular, max_share 0.5"."""
        return {
            each.label if each.swept else each.name: each.options for each in self.method_records
        }

    @property
    def method_records(self) -> list[MethodRecord]:
        return list(self._evidence.ledger.methods.values())

    @property
    def locating(self) -> list[MethodRecord]:
        """The methods that are no global tests."""
        return [each for each in self.method_records if self._evidence.locates(each.key)]

    @property
    def swept(self) -> dict[str, list[str]]:
        """The columns that sweeps add to rows: of the "alternative", "method" and "versus"."""
        return rows.swept_columns(self._evidence.ledger)

    @property
    def provenance(self) -> list[dict[str, str]]:
        """When, and with what software, the store was made and extended."""
        return [dict(entry) for entry in self._evidence.manifest.provenance]

    @property
    def caveat(self) -> str | None:
        """What the results lack, or None if the study is finished."""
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
        """All that a reader of the results should be told."""
        provisional = self._evidence.ledger.entries["provisional"].any()
        guesses = [
            f"Method {each.label} has returned statistics but never a region. Each is taken as "
            + ("no cluster" if self._evidence.locates(each.key) else "a global test's rejection")
            + "; `locates = true` or `false` would say which is meant."
            for each in self.method_records
            if self._evidence.is_guessed(each.key)
        ]
        return [note for note in (self.caveat, provisional and PROVISIONAL, *guesses) if note]

    def _give_notes(self) -> None:
        for note in self.notes:
            if note not in self._warned:
                self._warned.add(note)
                log.warning("%s", note)

    def zone_count(self, method: str, *, where: Where | None = None) -> int:
        """How many distinct zones the method considers."""
        evidence = self._evidence
        if method not in (names := {each.name for each in evidence.ledger.methods.values()}):
            raise InputError(f"{method!r} is not a method. {suggest(method, sorted(names))}")
        entries = np.arange(evidence.ledger.entries.size)
        key = choose(evidence, entries, {"method": method}, where, ["method"]).method.key
        if not evidence.has_zones(key):
            raise InputError(f"method {method!r} has no list of zones.")
        return len(evidence.zones(key))

    def at_alpha(self, alpha: float | Sequence[float]) -> Self:
        """The same results at other significance levels. Nothing needs simulating."""
        return type(self)(self.store, alpha=alpha)

    def keys_of(self, measure: Asked) -> list[str]:
        """The columns that label a measure's rows, and that `where` can select by."""
        dimensions = declared(measure).dimensions
        keys = rows.with_swept(self._evidence.ledger, dimensions)
        return [key for key in keys if key != "local_power" or "relative_risk" in dimensions]

    def labels(self, where: Where | None = None) -> pd.DataFrame:
        """A row for each scenario and method that `power` has. No outcome is read."""
        selection = Selection(self.keys_of("power"), where)
        return selected(self._evidence, selection, tested(self._evidence))[1]

    def table(
        self,
        measure: Asked,
        *,
        where: Where | None = None,
        over: Over | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """A measure as rows, by the name that `scanlab table` knows it by; or a function, as in
        `measure`.

        Args:
            where: The value, or a list of values, that rows must have in some columns.
            over: A key, or several, to average over. `averaged` counts the terms of each mean.
        """
        selection, entry = Selection(self.keys_of(measure), where, over), declared(measure)
        frame = computed(self._evidence, selection, measure, options)
        columns = [key for key in selection.columns if key not in selection.over]
        columns += [*rows.ESTIMATE, *entry.extras, *frame.columns.intersection(_OPTIONAL)]
        self._give_notes()
        if frame.empty:
            return pd.DataFrame(columns=columns)
        frame = selection.rest_applied(frame.reindex(columns=columns))
        has_several = any(len(each.clusters) > 1 for each in self._evidence.ledger.scenarios)
        return self.worded(frame) if has_several else frame

    def worded(self, table: pd.DataFrame) -> pd.DataFrame:
        """With a column `relative_risks`: those of all the clusters, or "given", as text."""
        return rows.with_risk_words(self._evidence.ledger, table)

    def measure(self, measure: Asked, **options: Any) -> xr.Dataset:
        """The same as a Dataset.

        Given a function, it is the mean of `function(trial)`, shaped like `power`. A trial has
        `statistic`, `p_value`, `rejected`, and the Boolean arrays `detected` and `true`; also
        `counts` and `alpha`. One for which the function gives None or NaN is left out.
        """
        frame = self.table(measure, **options)
        dataset = rows.to_dataset(frame, [key for key in self.keys_of(measure) if key in frame])
        return dataset.assign_attrs(complete=self.caveat is None)

    if not TYPE_CHECKING:  # or a misspelt method would pass

        def __getattr__(self, name: str) -> Any:
            """Every measure is a method, as in `results.risk_bias()`."""
            if (measure := name.replace("_", "-")) not in MEASURES:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return partial(self.measure, measure)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *(name.replace("-", "_") for name in MEASURES)})

    def power(self, **selection: Any) -> xr.Dataset:
        """The probability of rejecting; the type I error if the study has no alternatives."""
        return self.measure("power", **selection)

    def type_i_error(self, **selection: Any) -> xr.Dataset:
        """The rejection rate with no cluster, in data sets apart from the null replicates."""
        return self.measure("type-i-error", **selection)

    def critical_values(self, **selection: Any) -> xr.Dataset:
        """What the statistic must exceed, at each total for which the null was simulated."""
        return self.measure("critical-values", **selection)

    def power_distribution(
        self, *, margin: Literal["l", "s"] | None = None, **selection: Any
    ) -> xr.Dataset:
        """P(l, s), or the marginal distribution of l or of s."""
        name = "power-distribution" if margin is None else f"power-by-{margin}"
        found, trials = self.measure(name, **selection), self.power(**selection)
        levels = {
            name: range(
                int(min([name == "l", *found[name].values])),
                int(max(found[name].values, default=0)) + 1,
            )
            for name in ("l", "s")
            if name in found.dims
        }
        rows.check_array_size([*trials.sizes.values(), *map(len, levels.values())])
        found = found[["estimate", "mcse"]].reindex(levels | {n: trials[n] for n in trials.dims})
        known = trials.replicates > 0
        if "method" in known.dims:
            known &= known["method"].isin([each.name for each in self.locating])
        return found.fillna(0).where(known).assign(replicates=trials.replicates)

    def extended_power(
        self, w_minus: Penalty = "1/s", w_plus: Penalty | None = None, **selection: Any
    ) -> xr.Dataset:
        """I(w⁻, w⁺). A penalty is a number, or text such as "0.5/s" for 1 / (2 s*).

        `w_plus` is by default equal to `w_minus`.
        """
        return self.measure("extended-power", w_minus=w_minus, w_plus=w_plus, **selection)

    def profile(self, r: Sequence[float] = PROFILE_RATIOS, **selection: Any) -> xr.Dataset:
        """Q(r | s*) = I(1 / s*, r / s*)."""
        return self.measure("profile", r=r, **selection)

    def profile_area(self, *, prior: Prior = (1, 1), **selection: Any) -> xr.Dataset:
        """The mean of the profile under a prior on r: beta parameters, or a density function."""
        return self.measure("profile-area", prior=prior, **selection)

    def expected_cost(
        self, *, cost_minus: float = 1, cost_plus: float = 1, **selection: Any
    ) -> xr.Dataset:
        """The mean cost of true regions missed and false regions taken."""
        return self.measure(
            "expected-cost", cost_minus=cost_minus, cost_plus=cost_plus, **selection
        )

    def accuracy(self, **selection: Any) -> xr.Dataset:
        """Sensitivity and positive predictive value, in regions."""
        return self.measure("accuracy", **selection)

    def false_rejection(self, **selection: Any) -> xr.Dataset:
        """The probability of rejecting with a cluster that holds no true region."""
        return self.measure("false-rejection", **selection)

    def comparison(
        self, *, located: bool = False, interval: bool = False, **selection: Any
    ) -> xr.Dataset:
        """The power of `method` less that of `versus`, with a `p_value` and, if asked for, the
        `lower` and `upper` ends of a 95% interval."""
        return self.measure("comparison", located=located, interval=interval, **selection)

    def replicates_needed(self, target_se: float, **selection: Any) -> xr.Dataset:
        """The `replicates` setting, and `null_replicates`, that give power this standard error."""
        return self.measure("replicates-needed", target_se=target_se, **selection)

    def risk_for_power(self, target_power: float, **selection: Any) -> xr.Dataset:
        """The relative risk at which power reaches the target, from each alternative's sweep."""
        return self.measure("risk-for-power", target_power=target_power, **selection)

    def detection_map(self, **selection: Any) -> xr.Dataset:
        """Each region's chance of being in the cluster of a false alarm."""
        return self.measure("detection-map", **selection)

    def selection_map(self, **selection: Any) -> xr.Dataset:
        """Each region's chance of being in the most likely cluster under the null."""
        return self.measure("selection-map", **selection)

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
        """Each replicate's outcomes in one scenario: the null's, if no alternative is named, and
        those of the trials with no cluster, if it is "null".

        `relative_risk`, `cases` and `where` choose among several. With `regions`, `detected` tells
        by replicate, rank and region what was found.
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
        """A row for each trial of one scenario: of that with no cluster, if none is named.

        `detected` lists the ids in the significant clusters, and `true` those in the true ones.
        `alpha` is by default the first. The scenario is chosen as in `replicates`.
        """
        where = dict(where or {})
        alpha = where.pop("alpha", alpha)
        evidence = self._evidence if alpha is None else self.at_alpha(float(alpha))._evidence
        named = {"alternative": alternative, "relative_risk": relative_risk, "cases": cases}
        self._give_notes()
        return replicate_trials(evidence, {"method": method} | named, where)

    def true_risks(self, scenario: Scenario) -> Floats | None:
        """Each region's in the first replicate, before any noise; None if they are not known."""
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
        """The data sets of one scenario: a row a replicate, a column a region.

        The scenario is chosen as in `replicates`. By default all its replicates are given.
        """
        named = {"alternative": alternative, "relative_risk": relative_risk, "cases": cases}
        return replicate_counts(self._evidence, named, where, replicates)
