"""Figures of power, of P(l, s) and of profiles. Each takes its measure's rows at one α."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from scanlab.report.style import panels, series_style, shared_legend

_Z = 1.96
_AXIS_NAMES = {"relative_risk": "Relative risk", "cases": "Cases"}


def _groups(rows: pd.DataFrame, keys: list[str]) -> dict[str, pd.DataFrame]:
    """The rows of each panel, by a title that gives what tells the panels apart."""
    phrases = {"alternative": "{}", "relative_risk": "relative risk {:g}", "cases": "{:g} cases"}
    named = [key for key in keys if key != "cases" or rows[key].nunique() > 1]
    return {
        ", ".join(phrases[key].format(group[key].iloc[0]) for key in named): group
        for _, group in rows.groupby(keys, sort=False)
    }


def _probability_axis(axes: Axes, label: str) -> None:
    axes.set_ylim(-0.02, 1.02)
    axes.grid(axis="y")
    axes.set_axisbelow(True)
    spot = axes.get_subplotspec()
    if spot is not None and spot.is_first_col():
        axes.set_ylabel(label)


def power_curves(rows: pd.DataFrame) -> Figure:
    """Against the relative risk, or against the cases where only they are swept."""
    risks_swept = rows.groupby("alternative").relative_risk.nunique().max() > 1
    along = "cases" if rows.cases.nunique() > 1 and not risks_swept else "relative_risk"
    groups = _groups(rows, ["alternative", *(_AXIS_NAMES.keys() - {along})])
    methods = list(rows.method.unique())
    figure, all_axes = panels(len(groups), height=2.7)
    for axes, (title, group) in zip(all_axes, groups.items(), strict=True):
        ticks = np.unique(group[along])
        for method, line in group.sort_values(along).groupby("method", sort=False):
            place = methods.index(method)
            # Side by side, where a single point per method would hide the others.
            x = line[along] + (0.2 * (place - (len(methods) - 1) / 2) if ticks.size == 1 else 0)
            style = series_style(place)
            axes.plot(x, line.estimate, gid=method, **style)
            axes.errorbar(
                x, line.estimate, _Z * line.mcse, fmt="none", capsize=2, color=style["color"]
            )
        axes.set(title=title, xlabel=_AXIS_NAMES[along])
        axes.margins(x=0.3 if ticks.size == 1 else 0.08)
        if ticks.size <= 6:
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        _probability_axis(axes, "Power")
    shared_legend(figure)
    return figure


def profiles(rows: pd.DataFrame) -> Figure:
    groups = _groups(rows, ["alternative", "relative_risk", "cases"])
    methods = list(rows.method.unique())
    figure, all_axes = panels(len(groups), height=2.5)
    for axes, (title, group) in zip(all_axes, groups.items(), strict=True):
        for method, line in group.groupby("method", sort=False):
            style = series_style(methods.index(method))
            axes.plot(line.r, line.estimate, gid=method, markevery=5, **style)
            low, high = line.estimate - _Z * line.mcse, line.estimate + _Z * line.mcse
            axes.fill_between(line.r, low, high, color=style["color"], alpha=0.18, linewidth=0)
        axes.set(title=title, xlabel="r = w⁺ / w⁻")
        _probability_axis(axes, "Q(r | s*)")
    shared_legend(figure)
    return figure


def distribution_heat_maps(rows: pd.DataFrame, true_size: int) -> Figure:
    """One alternative's P(l, s): a row of panels per scenario, a panel per method."""
    groups = _groups(rows, ["relative_risk", "cases"])
    methods = list(rows.method.unique())
    longest = max(int(rows.l.max()), true_size)
    across = len(methods) if len(methods) <= 3 else 2
    figure, all_axes = panels(len(groups) * len(methods), height=1.85, across=across, width=4.4)
    shade = PowerNorm(0.5, 0, max(rows.estimate.max(), 1e-9))
    for place, axes in enumerate(all_axes):
        title, method = list(groups)[place // len(methods)], methods[place % len(methods)]
        found = groups[title][(groups[title].method == method) & (groups[title].l > 0)]
        table = np.zeros((true_size + 1, longest))
        table[found.s, found.l - 1] = found.estimate
        extent = (0.5, longest + 0.5, -0.5, true_size + 0.5)
        image = axes.imshow(
            table,
            "Blues",
            shade,
            aspect="auto",
            origin="lower",
            extent=extent,
            interpolation="none",
        )
        if longest <= 32 / across and true_size <= 8:
            _write_percentages(axes, found, shade)
        exact = (true_size - 0.5, true_size - 0.5)
        axes.add_patch(
            Rectangle(exact, 1, 1, fill=False, color="#D55E00", linewidth=1.4, clip_on=False)
        )
        axes.set(title=f"{method}, {title}", xlabel="Regions detected, l", ylabel="True regions, s")
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.colorbar(image, ax=all_axes, label="P(l, s)", aspect=12 * len(groups))
    return figure


def _write_percentages(axes: Axes, found: pd.DataFrame, shade: PowerNorm) -> None:
    for row in found[found.estimate >= 0.005].itertuples():
        colour = "white" if shade(row.estimate) > 0.6 else "black"
        text = f"{100 * row.estimate + 1e-9:.0f}"
        axes.text(
            row.l, row.s, text, ha="center", va="center", size=7, color=colour, in_layout=False
        )
