"""`Results`: what a store has to say."""

import copy
import inspect
import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from scanlab.errors import InputError, suggest
from scanlab.maps.map import Map
from scanlab.measures.extended_power import Penalty, Prior
from scanlab.methods.options import MethodOptions
from scanlab.results.evidence import Evidence
from scanlab.results.registry import MEASURES
from scanlab.results.replicates import replicate_counts, replicate_outcomes
from scanlab.results.rows import ESTIMATE, TRIAL, to_dataset, to_frame
from scanlab.results.trial_tables import PROFILE_RATIOS
from scanlab.store.nodes import Nodes
from scanlab.study.scenario import Scenario

log = logging.getLogger(__name__)


class Results:
    """Measures computed from a store. Get one from `scanlab.run` or `scanlab.open`.

    Each measure is a Dataset of `estimate`, its Monte Carlo standard error `mcse`, and the
    `replicates` behind it. Combinations that the study lacks are NaN. Pick a method with
    `.sel({"method": name})`: xarray keeps the keyword `method=` for itself.
    """

    def __init__(self, store: str | Path, *, alpha: float | Sequence[float] | None = None) -> None:
        alphas = None if alpha is None else list(dict.fromkeys(np.atleast_1d(alpha).tolist()))
        self._evidence = Evidence(Nodes(str(store)), alphas)
        self._warned: str | None = None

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
        return list(dict.fromkeys(cell.scenario for cell in self._evidence.with_role("trial")))

    @property
    def methods(self) -> dict[str, MethodOptions]:
        return {cell.method.name: cell.method.options for cell in self._evidence.cells.values()}

    @property
    def provenance(self) -> list[dict[str, str]]:
        """When, and with what software, the store was made and extended."""
        return [dict(entry) for entry in self._evidence.manifest.provenance]

    @property
    def caveat(self) -> str | None:
        """What the results lack, or None if the study is finished."""
        done, wanted = self._evidence.progress
        damaged = len(self._evidence.damaged)
        if done == wanted and not damaged:
            return None
        lacks = f"{done:,} of {wanted:,} replicates are done"
        lacks = f"{damaged:,} damaged chunks were left out" if damaged else lacks
        return (
            f"The store is unfinished: {lacks}. 'replicates' gives the number behind each estimate."
        )

    def zone_count(self, method: str) -> int:
        """How many distinct zones the method considers."""
        cells = [cell for cell in self._evidence.cells.values() if cell.method.name == method]
        if not cells:
            raise InputError(f"{method!r} is not a method. {suggest(method, self.methods)}")
        if not self._evidence.has_zones(cells[0]):
            raise InputError(f"method {method!r} has no list of zones.")
        return len(self._evidence.zones(cells[0]))

    def at_alpha(self, alpha: float | Sequence[float]) -> "Results":
        """The same results at other significance levels. Nothing needs simulating."""
        return Results(self.store, alpha=alpha)

    def table(self, measure: str, **options: Any) -> pd.DataFrame:
        """A measure as rows, by the name that `scanlab table` knows it by."""
        if measure not in MEASURES:
            raise InputError(f"{measure!r} is not a measure. {suggest(measure, MEASURES)}")
        entry = MEASURES[measure]
        for option in options.keys() - inspect.signature(entry.compute).parameters.keys():
            raise InputError(f"{option} does not apply to {measure}.")
        columns = (*entry.dimensions, *ESTIMATE, *entry.extras)
        frame = to_frame(entry.compute(self._evidence, **options), columns)
        if self.caveat not in (None, self._warned):
            self._warned = self.caveat
            log.warning("%s", self.caveat)
        return frame

    def measure(self, measure: str, **options: Any) -> xr.Dataset:
        """The same as a Dataset."""
        dataset = to_dataset(self.table(measure, **options), MEASURES[measure].dimensions)
        return dataset.assign_attrs(complete=self.caveat is None)

    def power(self) -> xr.Dataset:
        """The probability of rejecting; the type I error if the study has no alternatives."""
        return self.measure("power")

    def type_i_error(self) -> xr.Dataset:
        """The rejection rate with no cluster, in data sets apart from the null replicates."""
        return self.measure("type-i-error")

    def critical_values(self) -> xr.Dataset:
        """What the statistic must exceed, at each total for which the null was simulated."""
        return self.measure("critical-values")

    def power_distribution(self, *, margin: Literal["l", "s"] | None = None) -> xr.Dataset:
        """P(l, s), or the marginal distribution of l or of s."""
        found = self.measure("power-distribution" if margin is None else f"power-by-{margin}")
        levels = {
            name: range(
                int(min([name == "l", *found[name].values])),
                int(max(found[name].values, default=0)) + 1,
            )
            for name in ("l", "s")
            if name in found.dims
        }
        trials = self.power()
        found = found[["estimate", "mcse"]].reindex(levels | {name: trials[name] for name in TRIAL})
        return found.fillna(0).where(trials.replicates > 0).assign(replicates=trials.replicates)

    def extended_power(self, w_minus: Penalty = "1/s", w_plus: Penalty | None = None) -> xr.Dataset:
        """I(w⁻, w⁺). A penalty is a number, or text such as "0.5/s" for 1 / (2 s*).

        `w_plus` is by default equal to `w_minus`.
        """
        return self.measure("extended-power", w_minus=w_minus, w_plus=w_plus)

    def profile(self, r: Sequence[float] = PROFILE_RATIOS) -> xr.Dataset:
        """Q(r | s*) = I(1 / s*, r / s*)."""
        return self.measure("profile", r=r)

    def profile_area(self, *, prior: Prior = (1, 1)) -> xr.Dataset:
        """The mean of the profile under a prior on r: beta parameters, or a density function."""
        return self.measure("profile-area", prior=prior)

    def expected_cost(self, *, cost_minus: float = 1, cost_plus: float = 1) -> xr.Dataset:
        """The mean cost of true regions missed and false regions taken."""
        return self.measure("expected-cost", cost_minus=cost_minus, cost_plus=cost_plus)

    def accuracy(self) -> xr.Dataset:
        """Sensitivity and positive predictive value, in regions."""
        return self.measure("accuracy")

    def false_rejection(self) -> xr.Dataset:
        """The probability of rejecting with a cluster that holds no true region."""
        return self.measure("false-rejection")

    def comparison(self, *, located: bool = False) -> xr.Dataset:
        """The power of `method` less that of `versus`, with McNemar's `p_value`."""
        return self.measure("comparison", located=located)

    def replicates_needed(self, target_se: float) -> xr.Dataset:
        """The `replicates` setting, and `null_replicates`, that give power this standard error."""
        return self.measure("replicates-needed", target_se=target_se)

    def risk_for_power(self, target_power: float) -> xr.Dataset:
        """The relative risk at which power reaches the target, from each alternative's sweep."""
        return self.measure("risk-for-power", target_power=target_power)

    def detection_map(self) -> xr.Dataset:
        """Each region's chance of being in the cluster of a false alarm."""
        return self.measure("detection-map")

    def selection_map(self) -> xr.Dataset:
        """Each region's chance of being in the most likely cluster under the null."""
        return self.measure("selection-map")

    def replicates(
        self,
        method: str,
        alternative: str | None = None,
        *,
        relative_risk: float | None = None,
        cases: float | None = None,
        regions: bool = False,
    ) -> xr.Dataset:
        """Each replicate's outcomes in one scenario: the null's, if no alternative is named.

        `relative_risk` and `cases` choose among several. With `regions`, `detected` tells by
        replicate, rank and region what was found.
        """
        wanted = {"method": method, "relative_risk": relative_risk, "cases": cases}
        return replicate_outcomes(self._evidence, alternative, wanted, regions=regions)

    def counts(
        self,
        alternative: str | None = None,
        *,
        relative_risk: float | None = None,
        cases: float | None = None,
        replicates: Iterable[int] | None = None,
    ) -> pd.DataFrame:
        """The data sets of one scenario, drawn again: a row a replicate, a column a region.

        The scenario is chosen as in `replicates`. By default all its replicates are given.
        """
        wanted = {"relative_risk": relative_risk, "cases": cases}
        return replicate_counts(self._evidence, alternative, wanted, replicates)
