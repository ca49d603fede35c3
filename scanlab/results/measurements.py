"""`Measurements`: what a store has to say, in numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from scanlab.measures.estimates import NO_SPREAD
from scanlab.measures.extended_power import PROFILE_RATIOS, Penalty, Prior
from scanlab.results import rows
from scanlab.results.computing import Asked, computed, declared
from scanlab.results.holdings import Holdings
from scanlab.results.registry import MEASURES
from scanlab.results.selection import Over, Selection, Where
from scanlab.results.trial_rows import selected, tested

if TYPE_CHECKING:
    import xarray as xr


_OPTIONAL = ["lower", "upper", "averaged", "calibration_replicates"]  # not always there


class Measurements(Holdings):
    """All of `Results` but its figures and its page, which are made from this."""

    def keys_of(self, measure: Asked) -> list[str]:
        """List the columns that label a measure's rows, and that `where` can select by.

        >>> results.keys_of("power")
        ['alternative', 'relative_risk', 'cases', 'method', 'alpha']
        """
        dimensions = declared(measure).dimensions
        keys = rows.with_swept(self._evidence.ledger, dimensions)
        return [key for key in keys if key != "local_power" or "relative_risk" in dimensions]

    def labels(self, where: Where | None = None) -> pd.DataFrame:
        """Return a row for each scenario and method that `power` has. No outcome is read.

        >>> results.labels({"method": "small"})
          alternative  relative_risk  cases method
        0         hot            1.5    100  small
        1         hot            3.0    100  small
        """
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
        """Return a measure as a DataFrame, with the columns `estimate`, `mcse` and `replicates`.

        Args:
            measure: A name that `scanlab list` shows; or a function of a trial, as in `measure`.
            where: The value, or a list of values, that rows must have in some columns.
            over: A key, or several, to average over. `averaged` counts the terms of each mean.
            options: The measure's own, such as `w_minus`.

        Raises:
            InputError: The measure is unknown, or does not apply to this study.

        >>> rows = results.table("power", where={"relative_risk": 3})
        >>> rows[["method", "estimate", "mcse"]].round(3)
             method  estimate   mcse
        0  circular     0.975  0.019
        1     small     0.585  0.097
        """
        selection, entry = Selection(self.keys_of(measure), where, over), declared(measure)
        frame = computed(self._evidence, selection, measure, options)
        columns = [key for key in selection.columns if key not in selection.over]
        columns += [*rows.ESTIMATE, *entry.extras, *frame.columns.intersection(_OPTIONAL)]
        self._give_notes()
        if frame.empty:
            return pd.DataFrame(columns=columns)
        frame = selection.rest_applied(frame.reindex(columns=columns))
        if "mcse" in frame and (frame.mcse == 0).any():
            self._give_note(NO_SPREAD)
        has_several = any(len(each.clusters) > 1 for each in self._evidence.ledger.scenarios)
        return self.worded(frame) if has_several else frame

    def worded(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add the column `relative_risks`: those of all the clusters, or "given", as text.

        >>> results.worded(results.table("power")).relative_risks.unique().tolist()
        ['1.5', '3']
        """
        return rows.with_risk_words(self._evidence.ledger, table)

    def measure(self, measure: Asked, **options: Any) -> xr.Dataset:
        """Return a measure as an xarray Dataset. It takes the arguments of `table`.

        Given a function, it is the mean of `function(trial)`, shaped like `power`. A trial has
        `statistic`, `p_value`, `rejected`, and the Boolean arrays `detected` and `true`; also
        `counts` and `alpha`. One for which the function gives None or NaN is left out.

        >>> strong = {"method": "circular", "relative_risk": 3}
        >>> size = results.measure(lambda trial: trial.detected.sum(), where=strong)
        >>> size.estimate.round(1).item()
        5.1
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
        """Return the probability of rejecting; the type I error if the study has no alternatives.

        >>> strong = {"method": "circular", "relative_risk": 3}
        >>> results.power(where=strong).estimate.item()
        0.975
        """
        return self.measure("power", **selection)

    def type_i_error(self, **selection: Any) -> xr.Dataset:
        """Return the rejection rate with no cluster, in data sets apart from the null replicates.

        >>> results.type_i_error(where={"method": "circular"}).estimate.item()
        0.05
        """
        return self.measure("type-i-error", **selection)

    def critical_values(self, **selection: Any) -> xr.Dataset:
        """Return what the statistic must exceed, at each total for which the null was simulated.

        >>> results.critical_values(where={"method": "circular"}).estimate.round(2).item()
        5.31
        """
        return self.measure("critical-values", **selection)

    def power_distribution(
        self, *, margin: Literal["l", "s"] | None = None, **selection: Any
    ) -> xr.Dataset:
        """Return P(l, s), the probability of rejecting with l regions of which s are true.

        `margin` gives the distribution of l or of s alone.

        >>> strong = {"method": "circular", "relative_risk": 3}
        >>> results.power_distribution(where=strong).estimate.sel(l=5, s=5).item()
        0.91
        """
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
        """Return the extended power I(w⁻, w⁺) of Takahashi & Tango (2006).

        Args:
            w_minus: The penalty for each true region that is missed: a number, or text such as
                "0.5/s" for 1 / (2 s*), where s* is the size of the true cluster.
            w_plus: The penalty for each false region. By default it equals `w_minus`.

        >>> strong = {"method": "circular", "relative_risk": 3}
        >>> results.extended_power("1/s", "0.5/s", where=strong).estimate.round(3).item()
        0.95
        """
        return self.measure("extended-power", w_minus=w_minus, w_plus=w_plus, **selection)

    def profile(self, r: Sequence[float] = PROFILE_RATIOS, **selection: Any) -> xr.Dataset:
        """Return the profile of extended power, Q(r | s*) = I(1 / s*, r / s*), at each ratio `r`.

        >>> strong = {"method": "circular", "relative_risk": 3}
        >>> results.profile(r=[0, 1], where=strong).estimate.round(3).values.ravel()
        array([0.966, 0.923])
        """
        return self.measure("profile", r=r, **selection)

    def profile_area(self, *, prior: Prior = (1, 1), **selection: Any) -> xr.Dataset:
        """Return the mean of the profile under a prior on r: beta parameters, or a density.

        >>> strong = {"method": "circular", "relative_risk": 3}
        >>> results.profile_area(prior=(2, 1), where=strong).estimate.round(3).item()
        0.941
        """
        return self.measure("profile-area", prior=prior, **selection)

    def expected_cost(
        self, *, cost_minus: float = 1, cost_plus: float = 1, **selection: Any
    ) -> xr.Dataset:
        """Return the mean cost of a trial.

        Args:
            cost_minus: The cost of each true region that is missed.
            cost_plus: The cost of each false region that is taken.

        >>> strong = {"method": "circular", "relative_risk": 3}
        >>> results.expected_cost(cost_minus=2, where=strong).estimate.round(2).item()
        0.68
        """
        return self.measure(
            "expected-cost", cost_minus=cost_minus, cost_plus=cost_plus, **selection
        )

    def accuracy(self, **selection: Any) -> xr.Dataset:
        """Return the sensitivity and the positive predictive value, counted in regions.

        >>> strong = {"method": "circular", "relative_risk": 3}
        >>> results.accuracy(where=strong).estimate.sel(measure="sensitivity").round(3).item()
        0.961
        """
        return self.measure("accuracy", **selection)

    def false_rejection(self, **selection: Any) -> xr.Dataset:
        """Return the probability of rejecting with a cluster that holds no true region.

        >>> strong = {"method": "circular", "relative_risk": 3}
        >>> results.false_rejection(where=strong).estimate.item()
        0.0
        """
        return self.measure("false-rejection", **selection)

    def comparison(
        self, *, located: bool = False, interval: bool = False, **selection: Any
    ) -> xr.Dataset:
        """Return the power of `method` less that of `versus` on the same data sets, with a test.

        Args:
            located: Whether a rejection counts only if its cluster holds a true region.
            interval: Whether to add `lower` and `upper`, the ends of a 95% interval.

        >>> results.comparison(where={"relative_risk": 3}).estimate.round(3).item()
        0.39
        """
        return self.measure("comparison", located=located, interval=interval, **selection)

    def replicates_needed(self, target_se: float, **selection: Any) -> xr.Dataset:
        """Return the `replicates`, and `null_replicates`, that give power this standard error.

        >>> strong = {"method": "circular", "relative_risk": 3}
        >>> results.replicates_needed(0.005, where=strong).estimate.item()
        2866.0
        """
        return self.measure("replicates-needed", target_se=target_se, **selection)

    def risk_for_power(self, target_power: float, **selection: Any) -> xr.Dataset:
        """Return the relative risk at which power reaches the target, from each sweep of risks.

        >>> results.risk_for_power(0.8, where={"method": "circular"}).estimate.round(2).item()
        2.32
        """
        return self.measure("risk-for-power", target_power=target_power, **selection)

    def detection_map(self, **selection: Any) -> xr.Dataset:
        """Return each region's chance of being in the cluster of a false alarm.

        >>> results.detection_map().sizes["region"]
        25
        """
        return self.measure("detection-map", **selection)

    def selection_map(self, **selection: Any) -> xr.Dataset:
        """Return each region's chance of being in the most likely cluster under the null.

        >>> chance = results.selection_map(where={"method": "circular"}).estimate
        >>> chance.sel(region="13").round(3).item()
        0.236
        """
        return self.measure("selection-map", **selection)


@contextmanager
def silent_on_errors_of_zero(results: Measurements) -> Iterator[None]:
    """Hold back the note on an `mcse` of 0, for tables that are not shown as they are."""
    held_back = {NO_SPREAD} - results._warned
    results._warned |= held_back
    try:
        yield
    finally:
        results._warned -= held_back
