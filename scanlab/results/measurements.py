"""`Measurements`: what a store has to say, in numbers."""

from __future__ import annotations

from collections.abc import Sequence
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
        if "mcse" in frame and (frame.mcse == 0).any():
            self._give_note(NO_SPREAD)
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
