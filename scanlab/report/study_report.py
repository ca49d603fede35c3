"""What the report of a study says."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from scanlab.errors import InputError
from scanlab.report import map_figures, power_figures
from scanlab.report.design import design, true_clusters
from scanlab.report.page import Listing, Picture, Section, write_figures, write_page
from scanlab.report.style import house_style
from scanlab.results.results import Results
from scanlab.results.rows import SCENARIO
from scanlab.store.locations import is_remote
from scanlab.study.naming import slug

_MOST_PANELS = 12
_HEADINGS = {
    "alternative": "Alternative",
    "relative_risk": "Relative risk",
    "cases": "Cases",
    "method": "Method",
    "versus": "Versus",
    "alpha": "α",
    "replicates": "Replicates",
    "rank": "Rank",
    "group": "Group",
    "regions": "Regions",
}


def write_report(
    results: Results, path: Path | None = None, *, figures: Path | None = None, format: str = "png"
) -> Path:
    """Write the page, by default beside a local store or else in results/, and return its path."""
    beside = Path(results.store.rstrip("/").removesuffix(".zarr") + ".html")
    path = path or ("results" / Path(beside.name) if is_remote(results.store) else beside)
    if not results.scenarios:
        raise InputError(f"{results.store}: holds only the nulls of `scanlab detect`, not a study.")
    with house_style():
        alpha = results.alpha[0]
        sections = [design(results), true_clusters(results, _MOST_PANELS)]
        if any(scenario.alternative is not None for scenario in results.scenarios):
            sections.append(_power(results, alpha))
        if _has_true_clusters(results):
            sections += [_where(results, alpha), _extended(results, alpha)]
        sections += [_null(results), _bias(results, alpha)]
        made = results.provenance[-1]
        write_page(
            path,
            title=results.study["name"],
            lead="A simulation study of spatial cluster detection tests. "
            "Monte Carlo standard errors are in brackets.",
            warning=results.caveat,
            sections=sections,
            footer=f"Run with scanlab {made['scanlab']} on {made['time'][:10]}; "
            f"seed {results.study['seed']}.",
        )
        if figures is not None:
            write_figures(figures, sections, format)
    return path


def _has_true_clusters(results: Results) -> bool:
    return any(scenario.clusters for scenario in results.scenarios)


def _with_errors(rows: pd.DataFrame, decimals: int = 3) -> list[str]:
    pairs = zip(rows.estimate, rows.mcse, strict=True)
    return ["–" if np.isnan(e) else f"{e:.{decimals}f}\u202f({s:.{decimals}f})" for e, s in pairs]


def _listing(
    keys: list[str], columns: Mapping[str, pd.DataFrame], caption: str, decimals: int = 3
) -> Listing:
    """Measures side by side, in the rows of the first."""
    first = next(iter(columns.values()))[keys]
    shown = {
        name: _with_errors(first.astype(object).merge(rows.astype(object), "left", keys), decimals)
        for name, rows in columns.items()
    }
    return Listing(first.rename(columns=_HEADINGS).assign(**shown), caption)


def _first_panels(
    rows: pd.DataFrame, keys: list[str], most: int = _MOST_PANELS
) -> tuple[pd.DataFrame, str]:
    """The rows that fit in a figure, and a sentence about any that do not."""
    panel = rows.groupby(keys, sort=False).ngroup()
    note = f" The first {most} of {panel.max() + 1} are shown." if (panel >= most).any() else ""
    return rows[panel < most], note


def _power(results: Results, alpha: float) -> Section:
    power = results.table("power")
    drawn, note = _first_panels(power[power.alpha == alpha], ["alternative", "cases"])
    if power.groupby("alternative").relative_risk.nunique().max() == 1:
        drawn, note = _first_panels(power[power.alpha == alpha], ["alternative"])
    columns = {"Power": power}
    if _has_true_clusters(results):
        accuracy = results.table("accuracy")
        columns |= {
            "Wrong place": results.table("false-rejection"),
            "Sensitivity": accuracy[accuracy.measure == "sensitivity"],
            "PPV": accuracy[accuracy.measure == "ppv"],
        }
    caption = (
        "Power, and the part of it in which the cluster holds no true region. Sensitivity is the "
        "mean share of true regions found; PPV is the share of detected regions that are true, "
        "given rejection."
    )
    curves = f"Power at α = {alpha:g}, with 95% Monte Carlo intervals.{note}"
    section = Section("Power", [Picture("power", power_figures.power_curves(drawn), curves)])
    section.blocks.append(
        _listing(
            [*SCENARIO, "method", "alpha", "replicates"],
            columns,
            caption if len(columns) > 1 else "Power.",
        )
    )
    if any((options.max_clusters or 1) > 1 for options in results.methods.values()):
        later = results.table("secondary-power").query("rank > 1")
        counted = {f"Counted {how}": rows for how, rows in later.groupby("counted")}
        caption = (
            "How often a later cluster is significant: jointly with all earlier ones, or "
            "separately. Beyond the number of true clusters this is a type I error."
        )
        section.blocks.append(_listing([*SCENARIO, "method", "alpha", "rank"], counted, caption))
    if len(paired := results.table("comparison")):
        caption = "Differences in power on the same data sets, with McNemar's exact test."
        listing = _listing(
            [*SCENARIO, "method", "versus", "alpha"], {"Difference": paired}, caption
        )
        listing.frame["p"] = [f"{p:.3f}" if not p < 0.001 else "< 0.001" for p in paired.p_value]
        section.blocks.append(listing)
    return section


def _where(results: Results, alpha: float) -> Section:
    rows, note = _first_panels(
        results.table("power-distribution").query("alpha == @alpha"), ["alternative"], 6
    )
    sizes = {s.alternative: sum(len(c.regions) for c in s.clusters) for s in results.scenarios}
    introduction = (
        "P(l, s) is the probability of rejecting with a cluster of l regions, s of them true "
        "(Tango & Takahashi 2005). Numbers are percentages, and the outlined cell is exact "
        f"detection. There is a figure for each alternative that was detected.{note}"
    )
    section = Section("What is detected", [introduction])
    for place, (name, group) in enumerate(rows.groupby("alternative", sort=False), 1):
        drawn, note = _first_panels(group, ["relative_risk", "cases"], 4)
        figure = power_figures.distribution_heat_maps(drawn, sizes[name])
        caption = f"P(l, s) in the scenarios of {name}, at α = {alpha:g}.{note}"
        section.blocks.append(Picture(f"distribution-{place}-{slug(name)}", figure, caption))
    return section


def _extended(results: Results, alpha: float) -> Section:
    drawn, note = _first_panels(results.table("profile").query("alpha == @alpha"), list(SCENARIO))
    penalties = {
        "I(1, 1)": (1, 1),
        "I(1, 0)": (1, 0),
        "I(1/s*, 1/s*)": ("1/s", "1/s"),
        "I(1/s*, 1/2s*)": ("1/s", "0.5/s"),
    }
    columns = {
        name: results.table("extended-power", w_minus=minus, w_plus=plus)
        for name, (minus, plus) in penalties.items()
    } | {"Profile area": results.table("profile-area")}
    introduction = (
        "Extended power I(w⁻, w⁺) discounts a rejection by w⁻ for each of the s* true regions "
        "missed and by w⁺ for each false one taken (Takahashi & Tango 2006). Its profile is "
        "Q(r | s*) = I(1/s*, r/s*)."
    )
    caption = f"Profiles at α = {alpha:g}, with 95% Monte Carlo bands.{note}"
    at_alpha = {name: rows[rows.alpha == alpha] for name, rows in columns.items()}
    return Section(
        "Extended power",
        [
            introduction,
            Picture("profiles", power_figures.profiles(drawn), caption),
            _listing([*SCENARIO, "method"], at_alpha, f"Extended power at α = {alpha:g}."),
        ],
    )


def _null(results: Results) -> Section:
    keys = ["method", "cases", "alpha", "replicates"]
    error = {"Type I error": results.table("type-i-error")}
    critical = {
        "Critical value": results.table("critical-values").sort_values("method", kind="stable")
    }
    return Section(
        "Under the null",
        [
            _listing(keys, error, "Rejection rates in separate data sets with no cluster.", 4),
            _listing(keys, critical, "Critical values. Between totals they are interpolated."),
        ],
    )


def _bias(results: Results, alpha: float) -> Section:
    rows, note = _first_panels(
        results.table("detection-map").query("alpha == @alpha"), ["method", "cases"]
    )
    panels = {
        f"{method}, {cases:g} cases": group.estimate.to_numpy()
        for (method, cases), group in rows.groupby(["method", "cases"], sort=False)
    }
    introduction = (
        "A test detects without bias if, when it rejects a true null, every region is equally "
        "likely to be in its cluster (Gangnon 2012). Such a test would give a white map."
    )
    alarms = alpha * rows.replicates.max()
    caption = (
        f"Where false alarms fall at α = {alpha:g}, from about {alarms:,.0f} of them. Red regions "
        f"are blamed more often than others; grey ones never were.{note}"
    )
    summary = results.table("detection-summary").query("alpha == @alpha")
    means = (
        "Mean probability of being in the cluster of a false alarm. Quartiles are of local "
        "multiplicity: the number of zones that hold a region."
    )
    return Section(
        "Detection bias",
        [
            introduction,
            Picture("detection-maps", map_figures.ratio_maps(results.map, panels), caption),
            _listing(["method", "cases", "group", "regions"], {"Probability": summary}, means, 4),
        ],
    )
