"""Figures of how well distributions fit a null."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scanlab.report.style import panels, series_style, shared_legend

_GUIDE: dict[str, Any] = {"color": "#555555", "linestyle": ":", "linewidth": 1}


def quantile_plots(points: pd.DataFrame) -> Figure:
    """A panel for each rank of the measure `gumbel-quantiles`."""
    ranks = points.groupby("rank")
    figure, all_axes = panels(len(ranks), height=2.8)
    for axes, (rank, rows) in zip(all_axes, reversed(list(ranks)), strict=True):
        axes.plot(rows.gumbel, rows.estimate, ".", markersize=3, color=series_style(0)["color"])
        axes.axline((rows.gumbel.mean(),) * 2, slope=1, **_GUIDE)
        axes.set(title=f"Rank {rank:,} from the worst", xlabel="Gumbel quantile")
    all_axes[0].set_ylabel("Local scan statistic")
    return figure


def level_histograms(by_fit: pd.DataFrame, down: str) -> Figure:
    """The measure `attained-alpha-fits`: a column for each α, and a row for each of `down`."""
    alphas, rows = sorted(by_fit.alpha.unique(), reverse=True), list(by_fit[down].unique())
    distributions = list(by_fit.distribution.unique())
    figure, all_axes = panels(len(rows) * len(alphas), height=1.6, across=len(alphas))
    for place, axes in enumerate(all_axes):
        row, alpha = rows[place // len(alphas)], alphas[place % len(alphas)]
        column = by_fit[by_fit.alpha == alpha]
        levels = np.append(column.estimate[column.estimate > 0], [alpha / 2, 2 * alpha])
        bins = np.geomspace(levels.min(), levels.max(), 50)
        for name, fits in column[column[down] == row].groupby("distribution", sort=False):
            heights, _ = np.histogram(fits.estimate.clip(lower=bins[0]), bins)
            colour = series_style(distributions.index(name))["color"]
            axes.stairs(heights, bins, fill=True, alpha=0.55, color=colour)
            axes.plot([], [], gid=name, color=colour, linewidth=6, alpha=0.55)
        axes.axvline(alpha, **_GUIDE)
        axes.set(xscale="log", xlim=bins[[0, -1]])
        axes.tick_params(labelsize=7)
        axes.tick_params(which="minor", labelbottom=False)
        axes.set_xticks(*_decades(bins[0], bins[-1], alpha))
        if place < len(alphas):
            axes.set_title(f"α = {np.format_float_positional(alpha)}")
        if place % len(alphas) == 0:
            axes.set_ylabel(f"Fits to {row:,}" if down == "fit_size" else "Fits")
    figure.supxlabel("True level, as a multiple of α", size=9)
    shared_legend(figure)
    return figure


def _decades(least: float, most: float, alpha: float) -> tuple[list[float], list[str]]:
    """A few ticks at round multiples of α."""
    base = 2 if most / least < 40 else 10
    ratios = [base**power for power in range(-4, 5) if least <= alpha * base**power <= most]
    return [alpha * ratio for ratio in ratios], [f"{ratio:g}" for ratio in ratios]


def level_ratios(means: pd.DataFrame) -> Figure:
    """The measure `attained-alpha`, over α: a panel for each number of replicates fitted."""
    sizes = means.groupby("fit_size")
    ratios = (means.estimate / means.alpha).where(means.estimate > 0)
    figure, all_axes = panels(len(sizes), height=3)
    for axes, (size, rows) in zip(all_axes, sizes, strict=True):
        for place, (name, line) in enumerate(rows.groupby("distribution", sort=False)):
            axes.plot(line.alpha, ratios[line.index], gid=name, **series_style(place))
        axes.axhline(1, **_GUIDE)
        axes.set(title=f"Fitted to {size:,} replicates", xlabel="α", xscale="log", yscale="log")
        axes.set_ylim(min(ratios.min(), 1) / 1.5, max(ratios.max(), 1) * 1.5)
        axes.minorticks_off()
        axes.xaxis.set_major_formatter(lambda x, _: f"{x:.9f}".rstrip("0"))
        axes.yaxis.set_major_formatter("{x:g}")
    all_axes[0].set_ylabel("True level / α")
    shared_legend(figure)
    return figure
