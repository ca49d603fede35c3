"""Abrams, Kleinman & Kulldorff (2010): p-values from a fitted Gumbel distribution."""

import math
from functools import partial

import numpy as np
import pandas as pd

from scanlab.papers.exact_null import attained_level, largest_of_single_regions
from scanlab.papers.printed import Row
from scanlab.papers.runs import Exhibits, Finding, Runs
from scanlab.papers.verdicts import MOST_ERRORS, Estimate, Ours, compare
from scanlab.report import fit_figures
from scanlab.report.page import Listing, Picture

_FITS = 1000
_FEW_EXCEEDANCES = 100
_STAND_IN = "The paper's ZIP code centroids are not public: ours are from the 1990 Gazetteer."


def tables(runs: Runs) -> dict[str, Ours]:
    return {"table-2": partial(_attained, runs)}


def exhibits(runs: Runs) -> Exhibits:
    means = runs.table("600-cases", "attained-alpha")
    by_fit = runs.table("600-cases", "attained-alpha-fits").dropna(subset="estimate")
    size = min(999, by_fit.fit_size.max())
    behind = f"from up to {_FITS:,} fits within {means.replicates.max():,} null replicates"
    fitted = by_fit[by_fit.distribution != "monte-carlo"]
    rivals = by_fit[by_fit.distribution.isin(["gumbel", "monte-carlo"])]
    rivals = rivals[rivals.alpha >= 0.001]

    at_size = means[means.fit_size == size].set_index(["distribution", "alpha"])
    level = at_size.estimate.xs(0.001, level="alpha")
    spread = at_size.deviation.xs(0.01, level="alpha")
    return Exhibits(
        pictures=[
            Picture(
                "figure-2",
                fit_figures.level_histograms(fitted[fitted.fit_size == size], "distribution"),
                f"Figure 2: the true level of critical values fitted to {size} replicates, "
                f"{behind}. The dotted line is α.",
            ),
            Picture(
                "figure-3",
                fit_figures.level_ratios(means[means.distribution != "monte-carlo"]),
                f"Figure 3: the mean true level over the nominal one, {behind}.",
            ),
            Picture(
                "figure-4",
                fit_figures.level_histograms(rivals, "fit_size"),
                f"Figure 4: the true level of Gumbel and of Monte Carlo critical values, {behind}.",
            ),
        ],
        findings=[
            Finding(
                "gamma, lognormal and normal fits reject too often at α = 0.001, and the Gumbel "
                "fit comes nearest",
                level[["gamma", "lognormal", "normal"]].min() > 0.001
                and (level.drop("monte-carlo") - 0.001).abs().idxmin() == "gumbel",
            ),
            Finding(
                "the Gumbel test's true level varies less than the Monte Carlo test's",
                spread["gumbel"] < spread["monte-carlo"],
            ),
        ],
        checks=_beside_the_exact_null(runs),
    )


def _beside_the_exact_null(runs: Runs) -> list[Listing | str]:
    """With zones of one county, neither simulation need be trusted."""
    results, table = runs.results["one-county"], runs.printed.tables["table-2"]
    total, least = int(results.study["cases"]["total"][0]), results.methods["scan"].min_cases
    null = largest_of_single_regions(results.map.baseline, total, least)
    alphas, rows = np.array(table.value_columns, float), []
    for row in (each for each in table.rows if each["setting"] == "one-county"):
        levels = attained_level(null, int(row["fitted to"]), alphas)
        for alpha, level, error in zip(table.value_columns, *levels, strict=True):
            ours = _attained(runs, row, alpha)
            if math.isnan(ours.value + ours.mcse):
                continue
            own_error = max(ours.mcse, math.sqrt(level / ours.replicates))  # if none exceeded it
            exact = Estimate(level, error, printed_mcse=ours.printed_mcse)
            rows.append(
                {"fitted to": row["fitted to"], "level": alpha, "exact": f"{level:.3g}"}
                | {"ours": f"{ours.value:.3g}", "printed": row[alpha]}
                | {
                    "ours, errors off": (ours.value - level) / math.hypot(own_error, error),
                    "printed, errors off": -compare(table, row[alpha], exact).errors_apart,
                }
            )
    if not rows:
        return []
    found = pd.DataFrame(rows).round(1)
    ours_off, printed_off = (found.filter(like="errors off").abs() > MOST_ERRORS).sum()
    return [
        Listing(found, "Table 2 for one county, beside the exact null"),
        "With zones of one county the null's distribution can be computed. The exact column has "
        "the mean true level of many fits to samples from it, and so rests on neither simulation. "
        f"Of these {len(found)} values, {ours_off} of ours and {printed_off} of the printed are "
        f"more than {MOST_ERRORS} of their own standard errors from it. This is no reading, and "
        "changes no verdict.",
    ]


def _attained(runs: Runs, row: Row, alpha: str) -> Estimate:
    rows = runs.table(row["setting"], "attained-alpha")
    rows = rows[(rows.fit_size == int(row["fitted to"])) & (rows.alpha == float(alpha))]
    rows = rows[rows.distribution == "gumbel"]
    ours = Estimate.of(rows)
    if rows.empty:
        return ours
    # The error has two parts, and the paper's differ from ours by different factors.
    of_one_fit = rows.deviation.item() ** 2
    of_null = max(ours.mcse**2 - of_one_fit / rows.fits.item(), 0)
    scale = ours.replicates / runs.printed.tables["table-2"].replicates
    # A short null may never exceed a critical value, and then shows no error.
    is_short = float(alpha) * ours.replicates < _FEW_EXCEEDANCES
    return ours._replace(
        mcse=max(ours.mcse, is_short * math.sqrt(float(row[alpha]) / ours.replicates)),
        printed_mcse=math.sqrt(of_one_fit / _FITS + of_null * scale),
        not_comparable=_STAND_IN if row["setting"] == "zip-codes" else None,
    )
