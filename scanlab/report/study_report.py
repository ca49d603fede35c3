"""What the report of a study says."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from scanlab.errors import InputError
from scanlab.measures.estimates import NO_SPREAD
from scanlab.report import captions, condensing
from scanlab.report.design import design, true_clusters
from scanlab.report.listings import MOST_ROWS, Column, Listings
from scanlab.report.page import Listing, Picture, Section, write_figures, write_page
from scanlab.report.plots import MOST_PANELS, Plot
from scanlab.report.power_figures import MOST_NUMBERED
from scanlab.report.style import house_style
from scanlab.results.measurements import Measurements
from scanlab.store.locations import is_remote, plain
from scanlab.study.naming import slug
from scanlab.study.scenario import NO_CLUSTER, Scenario

_PANELS = 12
_MOST_CURVES = 6  # figures of power against a key
_ROWS_WORTH_MANY_READINGS = 20_000
_FORMATS = ("png", "svg", "pdf")
_PENALTIES = {
    "I(1, 1)": (1, 1),
    "I(1, 0)": (1, 0),
    "I(1/s*, 1/s*)": ("1/s", "1/s"),
    "I(1/s*, 1/2s*)": ("1/s", "0.5/s"),
}
_REJECTIONS = (("Power", False), ("False alarms", True))  # and whether there is no cluster


def write_report(
    results: Measurements,
    path: Path | None = None,
    *,
    figures: Path | None = None,
    format: str = "png",
) -> Path:
    """Write the page, by default beside a local store or else in results/, and return its path."""
    beside = Path(results.store.rstrip("/").removesuffix(".zarr") + ".html")
    if path is not None:
        path = Path(plain(str(path)))
    elif is_remote(results.store):
        path = Path("results", beside.name)
    else:
        path = beside
    if format not in _FORMATS:
        raise InputError(f"figures can be saved as {', '.join(_FORMATS)}, not as {format!r}.")
    if not results.scenarios:
        raise InputError(f"{results.store}: holds only the nulls of `scanlab detect`, not a study.")
    with house_style():
        sections, made = _Report(results).sections(), results.provenance[-1]
        write_page(
            path,
            title=results.study["name"],
            lead="A simulation study of spatial cluster detection tests. "
            f"Monte Carlo standard errors are in brackets. {NO_SPREAD}",
            warning=" ".join(results.notes),
            sections=sections,
            footer=f"Run with scanlab {made['scanlab']} on {made['time'][:10]}; "
            f"seed {results.study['seed']}.",
        )
        if figures is not None:
            write_figures(Path(plain(str(figures))), sections, format)
    return path


def _has_truth(results: Measurements, scenarios: list[Scenario]) -> bool:
    """A user's generator may never name a true region."""
    if any(each.has_truth and not each.kind.is_users_code for each in scenarios):
        return True
    varies = any(each.truth_varies for each in scenarios)
    return varies and bool(results.table("located-power").estimate.notna().any())


class _Report:
    def __init__(self, results: Measurements) -> None:
        self._results, self._labels, self._listings = results, results.labels(), Listings(results)
        self._scenarios = [each for each in results.scenarios if each.alternative is not None]
        self._locating = results.locating
        self._located = bool(self._locating) and _has_truth(results, self._scenarios)
        names = {each.alternative: each.risk_words == NO_CLUSTER for each in self._scenarios}
        self._names = {word: [n for n in names if names[n] == plain] for word, plain in _REJECTIONS}
        self._alpha, self._at = results.alpha[0], f"at α = {results.alpha[0]:g}"
        self._methods = self._labels[condensing.method_keys(results)].drop_duplicates()
        self._rows_each = len(self._methods) * len(results.alpha)
        self._varying = condensing.varying(self._labels, list(self._labels))
        self._wide = len(self._labels) > MOST_ROWS or any(results.swept.values())
        # A method's steps may each need a panel, but its name only a colour.
        self._most_lines = MOST_PANELS if results.swept["method"] else MOST_ROWS

    def sections(self) -> list[Section]:
        about = [design(self._results), true_clusters(self._results, 6 if self._wide else _PANELS)]
        findings = [self._power(word) for word, names in self._names.items() if names]
        if self._scenarios and len(condensing.compared(self._results, self._labels)):
            findings.append(self._differences())
        if self._located:
            findings += [*self._detected(), self._extended()]
        findings.append(self._null())
        if any(each.options.null != "none" for each in self._locating):
            findings.append(self._bias())
        return findings + about if self._wide else about + findings

    def _plot(self, measure: str, x: str | None = None, panels: int = _PANELS, **keys: Any) -> Plot:
        return Plot(self._results, measure, x, most_panels=panels, **keys)

    def _by_first_methods(
        self, most: int, names: set[str] | None = None
    ) -> tuple[dict[str, Any], str]:
        """A selection of so many methods at most, and a sentence about any that it leaves out."""
        methods, where = self._methods, dict[str, Any]()
        if names is not None and not methods.method.isin(names).all():
            methods = methods[methods.method.isin(names)]
            where["method"] = methods.method.unique().tolist()
        while len(methods) > most:
            key = max(methods, key=lambda key: methods[key].nunique(dropna=False))
            values = methods[key].drop_duplicates()
            values = values.head(max(len(values) * most // len(methods), 1))
            where[key] = [None if pd.isna(value) else value for value in values.tolist()]
            methods = methods[methods[key].isin(values)]
        note = f" {len(methods)} of the {len(self._methods):,} methods are shown." if where else ""
        return where, note

    def _power(self, word: str) -> Section:
        own = {"alternative": self._names[word]} if all(self._names.values()) else {}
        section = Section(word, [*self._power_maps(word, own), *self._power_curves(word, own)])
        columns, caption = {word: Column("power")}, f"{word}."
        if word != "Power":
            caption = "False alarms: how often a test rejects in noise that has no cluster."
        elif self._located:
            columns |= {
                "Wrong place": Column("false-rejection"),
                "Sensitivity": Column("accuracy", where={"measure": "sensitivity"}),
                "PPV": Column("accuracy", where={"measure": "ppv"}),
            }
            caption = (
                "Power, and the part of it in which the cluster holds no true region. Sensitivity "
                "is the mean share of true regions found; PPV is the share of detected regions "
                "that are true, given rejection."
            )
            if len(self._locating) < len(self._results.method_records):
                caption += " These do not apply to a global test, which locates nothing."
        section.blocks.append(
            self._listings.of(
                columns, caption, rows_each=self._rows_each, where=own, extras=["replicates"]
            )
        )
        ranks = max(each.max_clusters or 1 for each in self._results.methods.values())
        if ranks > 1 and word == "Power":
            section.blocks.append(self._later_clusters(ranks))
        return section

    def _power_maps(self, word: str, own: dict[str, Any]) -> Iterator[Picture]:
        if "centre" in self._varying and word == "Power":
            where, note = self._by_first_methods(MOST_PANELS)
            plot = self._plot("power", "centre", max(len(self._methods), 16), where=where | own)
            caption = f"Power {self._at}, for a cluster centred on each region.{note}"
            yield Picture("power-map", plot.figure(), caption)

    def _power_curves(self, word: str, chosen: dict[str, Any]) -> Iterator[Picture]:
        """One for each key that is swept, or else one of the methods side by side."""
        results, (where, note) = self._results, self._by_first_methods(self._most_lines)
        labels = condensing.as_set(results.labels(chosen))
        strengths = [
            key
            for key in ("local_power", "relative_risk")
            if key in labels and labels.groupby("alternative")[key].nunique().max() > 1
        ]
        swept = [k for keys in ("alternative", "method") for k in results.swept[keys]]
        swept = [key for key in swept if key not in ("centre", "local_power")]
        axes = [*strengths, *(key for key in swept if labels[key].nunique() > 1)]
        if "cases" in self._varying and "cases" in results.study and (self._wide or not axes):
            axes.append("cases")
        usual = "local_power" if labels.relative_risk.isna().all() else "relative_risk"
        for place, x in enumerate(axes[:_MOST_CURVES] or [usual]):
            own = {} if x in results.swept["method"] else where
            plot = self._plot("power", x, 6 if self._wide else _PANELS, where=own | chosen)
            against = f" against {captions.words(x)}" * bool(axes)
            caption = (
                f"{word}{against} {self._at}, with 95% Monte Carlo intervals.{note * bool(own)}"
            )
            name = slug(word.lower()) + f"-{slug(x)}" * bool(place)
            yield Picture(name, plot.figure(), caption)

    def _later_clusters(self, ranks: int) -> Listing:
        columns = {
            f"Counted {how}": Column("secondary-power", where={"counted": how})
            for how in ("jointly", "separately")
        }
        caption = (
            "How often a later cluster is significant: jointly with all earlier ones, or "
            "separately. Beyond the number of true clusters this is a type I error."
        )
        later = sum((each.max_clusters or 1) - 1 for each in self._results.methods.values())
        rows_each, where = later * len(self._results.alpha), {"rank": list(range(2, ranks + 1))}
        return self._listings.of(columns, caption, rows_each=rows_each, where=where)

    def _differences(self) -> Section:
        section, what = Section("Differences"), "power" if self._names["Power"] else "false alarms"
        if "centre" in self._varying and len(
            condensing.compared(self._results, self._labels.dropna(subset="centre"))
        ):
            plot = self._plot("comparison", "centre", 6)
            caption = (
                f"The first method's power less the last's {self._at}, on the same data sets. The "
                "first is the better where the map is blue."
            )
            section.blocks.append(Picture("difference-map", plot.figure(), caption))
        if 3 < len(self._methods) <= 100:
            plot = self._plot("comparison", "versus", 1)
            caption = f"The {what} of each row's method less that of each column's, {self._at}."
            if len(self._methods) <= MOST_NUMBERED:
                caption += " Bold differences have p ≤ 0.05, with no allowance for their number."
            section.blocks.append(Picture("differences", plot.figure(), caption))
        where, note = self._by_first_methods(100)
        caption = (
            f"Differences in {what} on the same data sets. The interval and the p-value include "
            f"the error of the critical values, and of any calibration.{note}"
        )
        rows_each = math.comb(len(self._methods), 2) * len(self._results.alpha)
        columns = {"Difference": Column("comparison", {"interval": True})}
        section.blocks.append(self._listings.of(columns, caption, rows_each=rows_each, where=where))
        return section

    def _detected(self) -> Iterator[Section]:
        """A wide study has too many of these figures, and their means say little."""
        if self._wide:
            return
        found = self._results.table("power-distribution", where={"alpha": self._alpha})
        names = found.alternative.unique().tolist()
        note = f" The first 6 of {len(names)} are shown." * (len(names) > 6)
        introduction = (
            "P(l, s) is the probability of rejecting with a cluster of l regions, s of them true "
            "(Tango & Takahashi 2005). Numbers are percentages, and the outlined cell is exact "
            f"detection. There is a figure for each alternative that was detected.{note}"
        )
        section = Section("What is detected", [introduction])
        for place, name in enumerate(names[:6], 1):
            panels = len(self._methods) * max(min(4, 16 // len(self._methods)), 1)
            plot = self._plot("power-distribution", "l", panels, where={"alternative": name})
            means = f" These are means over {captions.joined(plot.over)}." if plot.over else ""
            caption = f"P(l, s) in the scenarios of {name}, {self._at}.{means}"
            section.blocks.append(
                Picture(f"distribution-{place}-{slug(name)}", plot.figure(), caption)
            )
        yield section

    def _extended(self) -> Section:
        columns = {
            name: Column("extended-power", {"w_minus": minus, "w_plus": plus})
            for name, (minus, plus) in _PENALTIES.items()
        } | {"Profile area": Column("profile-area")}
        if len(self._labels) > _ROWS_WORTH_MANY_READINGS:
            columns = {name: columns[name] for name in ["I(1/s*, 1/s*)"]}
        introduction = (
            "Extended power I(w⁻, w⁺) discounts a rejection by w⁻ for each of the s* true regions "
            "missed and by w⁺ for each false one taken (Takahashi & Tango 2006). Its profile is "
            "Q(r | s*) = I(1/s*, r/s*)."
        )
        where, note = self._by_first_methods(self._most_lines)
        plot = self._plot("profile", "r", 6 if self._wide else _PANELS, where=where)
        means = f" These are means over {captions.joined(plot.over)}." if plot.over else ""
        caption = f"Profiles {self._at}, with 95% Monte Carlo bands.{means}{note}"
        listing = self._listings.of(
            columns,
            f"Extended power {self._at}.",
            rows_each=len(self._methods),
            where={"alpha": self._alpha},
        )
        picture = Picture("profiles", plot.figure(), caption)
        return Section("Extended power", [introduction, picture, listing])

    def _null(self) -> Section:
        keys: dict[str, Any] = {"rows_each": self._rows_each, "extras": ["replicates"]}
        error = self._listings.of(
            {"Type I error": Column("type-i-error")},
            "Rejection rates in separate data sets with no cluster.",
            decimals=4,
            **keys,
        )
        critical = self._listings.of(
            {"Critical value": Column("critical-values")},
            "Critical values. Between totals they are interpolated.",
            **keys,
        )
        section = Section("Under the null", [each for each in (error, critical) if len(each.frame)])
        swept = [key for key in self._results.swept["method"] if key in self._varying]
        if swept and not self._scenarios:
            figure = self._plot("type-i-error", swept[0]).figure()
            caption = f"Type I error {self._at}, with 95% Monte Carlo intervals."
            section.blocks.insert(0, Picture("type-i-error", figure, caption))
        return section

    def _bias(self) -> Section:
        names = {each.name for each in self._locating if each.options.null != "none"}
        where, note = self._by_first_methods(_PANELS, names)
        where["alpha"] = self._alpha
        totals = self._results.table("detection-summary", where=where).cases.unique().tolist()
        if len(totals) > (most := max(_PANELS // len(self._methods), 1)):
            where["cases"], note = (
                totals[:most],
                f"{note} {most} of {len(totals)} totals are shown.",
            )
        plot = self._plot("detection-map", where=where)
        introduction = (
            "A test detects without bias if, when it rejects a true null, every region is equally "
            "likely to be in its cluster (Gangnon 2012). Such a test would give a white map."
        )
        caption = (
            f"Where false alarms fall {self._at}, from about "
            f"{self._alpha * plot.rows.replicates.max():,.0f} of them. Red regions are blamed more "
            f"often than others; grey ones never were.{note}"
        )
        means = self._listings.of(
            {"Probability": Column("detection-summary")},
            "Mean probability of being in the cluster of a false alarm. Quartiles are of local "
            "multiplicity: the number of zones that hold a region.",
            rows_each=self._rows_each,
            where={"alpha": self._alpha},
            extras=["regions"],
            decimals=4,
        )
        picture = Picture("detection-maps", plot.figure(), caption)
        return Section("Detection bias", [introduction, picture, means])
