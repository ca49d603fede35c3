"""Figures of measures along an axis, of differences, and of P(l, s). Each takes rows at one α.

`panel_keys` and `series_keys` are the columns whose values make a panel, and a line within it.
"""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from scanlab.report import captions
from scanlab.report.style import panels, series_style, shared_legend
from scanlab.study.naming import spelled

_Z = 1.96
MOST_NUMBERED = 16  # methods in a matrix whose differences are written in it


def _wrapped(text: str, width: int = 42) -> str:
    return textwrap.fill(text, width) if len(text) > width else text


def _value_axis(axes: Axes, label: str, rows: pd.DataFrame) -> None:
    """The same in every panel; from 0 to 1, for probabilities that are not all small."""
    low, high = (rows.estimate + sign * _Z * rows.mcse.fillna(0) for sign in (-1, 1))
    least, most = low[np.isfinite(low)].min(), high[np.isfinite(high)].max()
    if not (rows.estimate.min() < 0 or rows.estimate.max() > 1 or "lower" in rows or most < 0.15):
        axes.set_ylim(-0.02, 1.02)
    elif most > least:
        axes.update_datalim([(0, min(least, 0)), (0, most)], updatex=False)
        axes.autoscale_view()
    axes.grid(axis="y")
    axes.set_axisbelow(True)
    spot = axes.get_subplotspec()
    if spot is not None and spot.is_first_col():
        axes.set_ylabel(_wrapped(label, 34))


def _half_widths(line: pd.DataFrame) -> pd.Series:
    return line.upper - line.estimate if "upper" in line else _Z * line.mcse


def curves(
    rows: pd.DataFrame, x: str, label: str, panel_keys: Sequence[str], series_keys: Sequence[str]
) -> Figure:
    """With 95% intervals. Values of `x` that are words are not joined by lines."""
    groups = captions.titled(rows.assign(_line=captions.names(rows, series_keys)), panel_keys)
    series, numeric = list(captions.titled(rows, series_keys)), rows[x].dtype.kind in "iuf"
    figure, all_axes = panels(len(groups), height=2.7, width=3.6 if len(groups) > 1 else 4.8)
    for axes, (title, group) in zip(all_axes, groups.items(), strict=True):
        ticks = np.unique(group[x]) if numeric else group[x].unique()
        at = group[x] if numeric else pd.Series(pd.factorize(group[x])[0], group.index)
        # Side by side, where single points would hide each other.
        apart = 0.0 if numeric and ticks.size > 1 else min(0.2, 0.6 / len(series))
        for name, line in group.loc[at.sort_values(kind="stable").index].groupby(
            "_line", sort=False
        ):
            place = series.index(name)
            along = at[line.index] + apart * (place - (len(series) - 1) / 2)
            style = series_style(place, len(series))
            style |= {"linestyle": "-" if numeric else "none", "markevery": 1 + len(line) // 25}
            axes.plot(along, line.estimate, gid=name, **style)
            axes.errorbar(
                along,
                line.estimate,
                _half_widths(line),
                fmt="none",
                capsize=2,
                color=style["color"],
            )
        axes.set(title=_wrapped(title), xlabel=captions.heading(x))
        axes.margins(x=0.3 if ticks.size == 1 else 0.08)
        if not numeric:
            slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(ticks) > 3 else {}
            axes.set_xticks(range(len(ticks)), map(spelled, ticks), **slanted)
        elif ticks.size <= 6:
            if (
                ticks[0] > 0
                and (np.diff(ticks) < 0.15 * np.ptp(ticks)).any()
                and ticks[-1] > 4 * ticks[0]
            ):
                axes.set_xscale("log")  # or the first values would be crowded
                axes.minorticks_off()
            said = captions.risk_words(group) if x == "relative_risk" else {}
            axes.set_xticks(ticks, [said.get(tick, f"{tick:g}") for tick in ticks])
        _value_axis(axes, label, rows)
    shared_legend(figure)
    return figure


def profiles(
    rows: pd.DataFrame,
    panel_keys: Sequence[str] = ("alternative", "relative_risk"),
    series_keys: Sequence[str] = ("method",),
) -> Figure:
    groups, series = captions.titled(rows, panel_keys), list(captions.titled(rows, series_keys))
    figure, all_axes = panels(len(groups), height=2.5)
    for axes, (title, group) in zip(all_axes, groups.items(), strict=True):
        for name, line in captions.titled(group, series_keys).items():
            style = series_style(series.index(name), len(series))
            axes.plot(line.r, line.estimate, gid=name, markevery=5, **style)
            low, high = line.estimate - _Z * line.mcse, line.estimate + _Z * line.mcse
            axes.fill_between(line.r, low, high, color=style["color"], alpha=0.18, linewidth=0)
        axes.set(title=_wrapped(title), xlabel=captions.heading("r"))
        _value_axis(axes, "Q(r | s*)", rows)
    shared_legend(figure)
    return figure


def difference_matrices(
    rows: pd.DataFrame, panel_keys: Sequence[str], pair_keys: Sequence[str], label: str
) -> Figure:
    """Each row's method less each column's, in percentage points; bold where p ≤ 0.05."""
    sides = ([k for k in pair_keys if k in rows and ("versus" in k) == rival] for rival in (0, 1))
    first, second = (captions.names(rows, keys) for keys in sides)
    methods = pd.Index(pd.concat([first, second]).unique())
    rows = rows.assign(_row=methods.get_indexer(first), _column=methods.get_indexer(second))
    groups, side = captions.titled(rows, panel_keys), min(1.2 + 0.4 * len(methods), 6.5)
    figure, all_axes = panels(len(groups), height=side, across=1 + (side < 3), width=side + 2.5)
    reach = max(100 * rows.estimate.abs().fillna(0).max(), 1)
    for axes, (title, group) in zip(all_axes, groups.items(), strict=True):
        table, p = np.full((2, len(methods), len(methods)), np.nan)
        for one, other, sign in (
            (group["_row"], group["_column"], 1),
            (group["_column"], group["_row"], -1),
        ):
            table[one, other], p[one, other] = 100 * sign * group.estimate, group.p_value
        image = axes.imshow(table, "RdBu", vmin=-reach, vmax=reach, aspect="auto")
        for row, column in np.argwhere(~np.isnan(table)) if len(methods) <= MOST_NUMBERED else ():
            look: dict[str, Any] = {"weight": "bold"} if p[row, column] <= 0.05 else {"alpha": 0.6}
            look["color"] = "white" if abs(table[row, column]) > 0.6 * reach else "black"
            text = f"{table[row, column]:+z.1f}".replace("-", "−")
            axes.text(
                column, row, text, ha="center", va="center", size=7.5, in_layout=False, **look
            )
        places = range(0, len(methods), 1 + len(methods) // 40)
        axes.set_yticks(places, [f"{methods[n]}  ({n + 1})" for n in places])
        places = range(0, len(methods), 1 + len(methods) // 17)
        axes.set_xticks(places, [f"({n + 1})" for n in places])
        axes.set(title=_wrapped(title), xlabel="Versus")
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    figure.colorbar(image, ax=all_axes, label=_wrapped(f"{label}, in percentage points", 40))
    return figure


def distribution_heat_maps(
    rows: pd.DataFrame, true_size: int | None, panel_keys: Sequence[str], series_keys: Sequence[str]
) -> Figure:
    """P(l, s): a row of panels a scenario, a panel a method. `true_size` is None if it varies."""
    rows = rows.assign(_line=captions.names(rows, series_keys))
    groups, methods = captions.titled(rows, panel_keys), list(rows["_line"].unique())
    most_true = true_size or int(rows.s.max())
    longest = max(int(rows.l.max()), most_true, 1)
    across = len(methods) if len(methods) <= 3 else 2
    figure, all_axes = panels(len(groups) * len(methods), height=1.85, across=across, width=4.4)
    shade = PowerNorm(0.5, 0, max(rows.estimate.fillna(0).max(), 1e-9))
    for place, axes in enumerate(all_axes):
        title, method = list(groups)[place // len(methods)], methods[place % len(methods)]
        found = groups[title][(groups[title]["_line"] == method) & (groups[title].l > 0)]
        table = np.zeros((most_true + 1, longest))
        table[found.s, found.l - 1] = found.estimate
        extent = (0.5, longest + 0.5, -0.5, most_true + 0.5)
        image = axes.imshow(
            table,
            "Blues",
            shade,
            aspect="auto",
            origin="lower",
            extent=extent,
            interpolation="none",
        )
        if longest <= 32 / across and most_true <= 8:
            _write_percentages(axes, found, shade)
        if true_size:
            exact = (true_size - 0.5, true_size - 0.5)
            axes.add_patch(
                Rectangle(exact, 1, 1, fill=False, color="#D55E00", linewidth=1.4, clip_on=False)
            )
        axes.set(xlabel=captions.heading("l"), ylabel=captions.heading("s"))
        axes.set_title(_wrapped(", ".join(filter(None, (method, title))), 110 // across))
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
