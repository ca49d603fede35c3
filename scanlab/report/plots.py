"""Chooses the figure for a measure, and the rows that go into it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scanlab.errors import InputError, listing
from scanlab.report import captions, condensing, design, map_figures, power_figures
from scanlab.results.computing import Asked, declared, name_of
from scanlab.results.measurements import Measurements
from scanlab.results.selection import Over, Selection, Where, by_column, column_named
from scanlab.study.scenario import GIVEN, NO_CLUSTER

MOST_PANELS = 24
_USUAL_AXES = ("centre", "local_power", "relative_risk", "cases", "size", "radius")
_OWN_AXES = ("region", "r", "l", "s", "order", "fit", "rank")
_PANELS_EACH = {"accuracy": 3, "overlap": 6, "secondary-power": 2}  # for one scenario
_NAMES = {
    "profile": "Q(r | s*)",
    "risk-bias": "Estimated risk / true risk",
    "type-i-error": "Type I error",
    "comparison": "Difference in power",
}
_WITH_NO_CLUSTER = {"power": "False alarms", "comparison": "Difference in false alarms"}


def plot(
    results: Measurements,
    measure: Asked,
    x: str | None,
    where: Where,
    over: Over | None,
    options: Mapping[str, Any],
) -> Figure:
    if measure == "clusters":
        return design.cluster_figure(results, where, MOST_PANELS)
    if measure == "risks":
        return design.risk_figure(results, design.chosen_scenarios(results, where)[:MOST_PANELS])
    return Plot(results, measure, x, where, over, options).figure()


class Plot:
    def __init__(
        self,
        results: Measurements,
        measure: Asked,
        x: str | None = None,
        where: Where | None = None,
        over: Over | None = None,
        options: Mapping[str, Any] | None = None,
        most_panels: int = MOST_PANELS,
    ) -> None:
        self._results, self._measure, self._most = results, name_of(measure), most_panels
        keys = results.keys_of(measure)
        self._where = by_column(where, keys)
        self.over = Selection(keys, over=over).over
        self._keys = [key for key in keys if key not in self.over]
        self._of_methods = [
            key for key in keys if key in condensing.method_keys(results) or "versus" in key
        ]
        # The cases of a null need not be those of any trial.
        shared = results.keys_of("power") if "alternative" in keys else self._of_methods
        labels = results.labels({k: v for k, v in self._where.items() if k in shared})
        self.x = column_named(x, self._keys, "x") if x else self._usual_axis(labels)
        if "alpha" in keys and self.x != "alpha":
            self._where.setdefault("alpha", results.alpha[0])
        if declared(measure).is_mean_of_trials:
            self.over += self._to_average(labels)
            self._keys = [key for key in keys if key not in self.over]
        if measure == "comparison":
            options = {"interval": True, **(options or {})}
            if self.x == "centre" and not self._where.keys() & set(self._of_methods):
                self._where |= self._first_and_last(labels)
        self.rows = results.table(measure, where=self._where, over=self.over, **(options or {}))
        self.rows = results.worded(self.rows[self.rows[self.x].notna()])
        if declared(measure).locates:
            self._leave_out_what_has_no_place()
        if self.rows.empty:
            raise InputError(f"{self._measure} has no rows to draw against {self.x}.")
        self._are_false_alarms = self._name_false_alarms(labels := results.worded(labels))
        self._keep_apart_what_has_no_risk(labels)
        self._is_null = bool((labels.alternative == "null").all())

    def _leave_out_what_has_no_place(self) -> None:
        if not self._results.locating:
            raise InputError(
                f"{self._measure} does not apply to a global test, which locates nothing."
            )
        if self.rows.estimate.notna().any():
            self.rows = self.rows[self.rows.estimate.notna()]

    def _name_false_alarms(self, labels: pd.DataFrame) -> bool:
        """Whether no scenario has a cluster. If only some have none, their names say so."""
        plain = labels.relative_risks == NO_CLUSTER
        if self._measure == "power" and not plain.all() and "alternative" in self.rows:
            names = {name: f"{name} (false alarms)" for name in labels.alternative[plain]}
            self.rows = self.rows.assign(alternative=self.rows.alternative.replace(names))
        return bool(plain.all())

    def _keep_apart_what_has_no_risk(self, labels: pd.DataFrame) -> None:
        """In a mean over alternatives, their risk of 1 is no point on the others' curve."""
        said = labels.relative_risks[labels.relative_risks.isin([GIVEN, NO_CLUSTER])].unique()
        if len(said) and "alternative" in self.over and "relative_risk" in self.rows:
            words = pd.Series(" or ".join(said), self.rows.index).where(
                self.rows.relative_risk == 1
            )
            self.rows = self.rows.assign(alternative=words, relative_risks=words)
            if self.x == "relative_risk":
                self._keys = ["alternative", *self._keys]
                self._most *= 2

    @property
    def _cases_only_label(self) -> bool:
        """Without [cases], each scenario has its own, which tells no two apart."""
        return "alternative" in self._keys and "cases" not in self._results.study

    def _usual_axis(self, labels: pd.DataFrame) -> str:
        """The measure's own; or else the first key that varies; or else any that has a value."""
        keys = self._keys
        if own := [key for key in _OWN_AXES if key in keys]:
            return own[0]
        if "versus" in keys and "centre" not in condensing.varying(labels, keys):
            return "versus"
        swept = self._results.swept
        usual = [
            key for key in (*_USUAL_AXES, *swept["alternative"], *swept["method"]) if key in keys
        ]
        usual = [key for key in usual if key != "cases" or not self._cases_only_label]
        given = condensing.as_set(labels).dropna(axis=1, how="all")
        strengths = [
            key for key in ("relative_risk", "local_power") if key in keys and key in given
        ]
        methods = [key for key in keys if key == "method"]
        return [*condensing.varying(labels, usual), *strengths, *methods, *keys][0]

    @property
    def _axes(self) -> tuple[str, ...]:
        """The keys that vary within a panel, other than by its lines."""
        if self._measure == "power-distribution":
            return ("l", "s")
        return (self.x, "local_power") if self.x == "relative_risk" else (self.x,)

    def _to_average(self, labels: pd.DataFrame) -> list[str]:
        """Centres, unless they are mapped; and whatever else would make too many panels."""
        scenarios, methods = (
            [key for key in keys_of(self._results) if key in self._keys and key not in self._axes]
            for keys_of in (condensing.scenario_keys, condensing.method_keys)
        )
        over = [key for key in condensing.varying(labels, scenarios) if key == "centre"]
        panels_each = _PANELS_EACH.get(self._measure, 1)
        # A map or a heat map shows one method, where curves show them all.
        if self._measure == "power-distribution" or (
            self.x == "centre" and "versus" not in self._keys
        ):
            panels_each *= condensing.combinations(labels, methods)
        if self.x == "centre":
            labels = labels[labels.centre.notna()]
        rest = [key for key in scenarios if key not in over]
        return over + condensing.to_average(labels, rest, max(self._most // panels_each, 1))

    def _first_and_last(self, labels: pd.DataFrame) -> dict[str, Any]:
        """Of the methods that were applied to the first centre that has several."""
        shared = condensing.compared(self._results, labels[labels.centre.notna()])
        if shared.empty:
            return {}
        methods = shared[condensing.method_keys(self._results)]
        last = methods.iloc[-1].set_axis(["versus", *self._results.swept["versus"]])
        pair = pd.concat([methods.iloc[0], last]).to_dict()
        return {key: value for key, value in pair.items() if key in self._keys}

    @property
    def label(self) -> str:
        measure = "type-i-error" if self._measure == "power" and self._is_null else self._measure
        name = _NAMES.get(measure, measure.replace("-", " ").replace("_", " ").capitalize())
        if self._are_false_alarms:
            name = _WITH_NO_CLUSTER.get(measure, name)
        return f"{name}, mean over {captions.joined(self.over)}" if self.over else name

    def _panel_keys(self, *named: str) -> list[str]:
        """The other keys that vary; and these, which name a panel even if they do not."""
        keys = [key for key in self._keys if key not in (*self._of_methods, *self._axes)]
        if self._cases_only_label and not self.over:
            keys = [key for key in keys if key != "cases"]
        rows = condensing.as_set(self.rows)
        fixed = [key for key in named if key in keys and rows[key].notna().any()]
        return [key for key in keys if key in fixed or key in condensing.varying(rows, keys)]

    @property
    def _series_keys(self) -> list[str]:
        return [key for key in self._of_methods if key in self._keys and key != self.x]

    def figure(self) -> Figure:
        if self.x in ("centre", "region"):
            return self._maps()
        rows, strengths = condensing.as_set(self.rows), ("relative_risk", "local_power")
        panels = self._panel_keys("alternative", *(strengths if self.x in _OWN_AXES else ()))
        self._check_panels(rows, panels)
        if self._measure == "power-distribution":
            self._check_panels(rows, panels + self._series_keys)
            size = self._true_size()
            return power_figures.distribution_heat_maps(rows, size, panels, self._series_keys)
        if self.x == "versus":
            return power_figures.difference_matrices(rows, panels, self._of_methods, self.label)
        if self.x == "r":
            return power_figures.profiles(rows, panels, self._series_keys)
        # A solved risk is no step of a sweep, but may still be an axis.
        rows[self.x] = self.rows[self.x]
        return power_figures.curves(rows, self.x, self.label, panels, self._series_keys)

    def _true_size(self) -> int | None:
        """Unless it varies."""
        sizes = {each.true_size for each in design.chosen_scenarios(self._results, self._where)}
        return sizes.pop() or None if len(sizes) == 1 else None

    def _check_panels(self, rows: pd.DataFrame, keys: list[str]) -> None:
        if (count := condensing.combinations(rows, keys)) > self._most:
            raise InputError(
                f"the figure would have {count:,} panels, and the limit is {self._most}. Choose "
                f"values of {listing(condensing.varying(rows, keys))} with `where`."
            )

    def _maps(self) -> Figure:
        map, rows = self._results.map, condensing.as_set(self.rows)
        scenarios = self._panel_keys(*(["cases"] if self.x == "region" else []))
        self._check_panels(rows, scenarios + self._series_keys)
        panels = {}
        for scenario, group in captions.titled(rows, scenarios).items():
            for method, own in captions.titled(group, self._series_keys).items():
                values = np.full(len(map), np.nan)
                values[map.positions(own[self.x].tolist())] = own.estimate
                panels[self._map_title(method, scenario, own)] = values
        if self._measure in ("detection-map", "selection-map"):
            return map_figures.ratio_maps(map, panels)
        if self._measure == "comparison":
            return map_figures.difference_maps(map, panels, self._difference_label(rows))
        methods = condensing.combinations(rows, self._series_keys)
        across = methods if 1 < methods <= 5 else None
        return map_figures.estimate_maps(map, panels, self.label, across)

    def _map_title(self, method: str, scenario: str, rows: pd.DataFrame) -> str:
        if self._measure == "comparison":
            alone = condensing.combinations(self.rows, self._series_keys) == 1
            method = "" if alone else self._pair(rows, "\n− ")
        return ("\n" if self.x == "centre" else ", ").join(filter(None, (method, scenario)))

    def _pair(self, rows: pd.DataFrame, minus: str) -> str:
        sides = ([k for k in self._series_keys if ("versus" in k) == rival] for rival in (0, 1))
        return minus.join(next(iter(captions.titled(rows, keys))) for keys in sides)

    def _difference_label(self, rows: pd.DataFrame) -> str:
        alone = condensing.combinations(rows, self._series_keys) == 1
        return f"{self.label}: {self._pair(rows, '  minus  ')}" if alone else self.label
