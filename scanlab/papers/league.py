"""Writes the league table and figure of the bundled study `benchmark`.

Each method's processor time is taken here, on the study's own data sets, and so is this machine's.
"""

import logging
import math
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scanlab import api
from scanlab.bundled import bundled
from scanlab.execution.resources import Resources
from scanlab.files import write_file
from scanlab.methods.protocol.method import Sample
from scanlab.papers.pages import write_text
from scanlab.papers.printed import Cap
from scanlab.papers.runs import capped
from scanlab.report.formats import as_markdown
from scanlab.report.results import Results
from scanlab.report.style import COLOURS, panels, rendered
from scanlab.results.evidence import Evidence
from scanlab.store.nodes import Nodes

log = logging.getLogger(__name__)

SETS = ["alternative", "datasets"]
_SECONDS_A_SET = 0.1
_PAGE = """\
# Every method on the public benchmark

The single hot spots of Kulldorff, Tango & Park (2003) with {cases:g} cases, as packaged by Joshua
French: {sets} sets of {least} to {most} counties,
the first {replicates:,} data sets of each, and α = {alpha:g}.
The bundled study `benchmark` has the settings. One line adds a method of yours.

![Power, sensitivity, PPV and time of each method](league.png)

{table}

- All are means over the sets. No standard error of power, sensitivity or PPV is above {mcse:.3f}.
- Sensitivity and PPV count counties, and are 0 where a test does not reject. Cost is the number of
  missed and false counties. A global test has none of these three.
- Time is one thread's for a data set, without drawing or storing it, on the machine that made
  this page.
- The hot spots are circles, which favours the tests that look for circles.

[league.csv](league.csv) has the standard errors."""


def microseconds(store: str) -> dict[str, float]:
    """By method, the mean over the sets."""
    evidence, times = Evidence(Nodes(store)), dict[str, list[float]]()
    for entry in evidence.entries(evidence.ledger.with_role("trial")):
        method, scenario = evidence.method(entry), entry.scenario
        counts = evidence.counts([entry.number], np.arange(entry.replicates))
        method.most_likely(Sample(counts[:1], cases=scenario.cases))  # which loads its kernels
        rows = math.ceil(_SECONDS_A_SET / method.seconds)
        sample = Sample(counts[:rows], scenario.seed, scenario.stream, 0, scenario.cases)
        method.most_likely(sample._replace(counts=sample.counts[: max(rows // 10, 1)]))
        started = time.thread_time()
        method.most_likely(sample)
        spent = (time.thread_time() - started) / len(sample.counts)
        times.setdefault(entry.method.label, []).append(1e6 * spent)
    return {label: float(np.mean(each)) for label, each in times.items()}


def league(results: Results) -> pd.DataFrame:
    tables = {
        "power": results.table("power", over=SETS),
        **{
            name: results.table("overlap", where={"measure": name}, over=SETS)
            for name in ("sensitivity", "ppv")
        },
        "cost": results.table("expected-cost", over=SETS),
    }
    for place, rows in results.table("power", over="datasets").groupby("alternative", sort=False):
        tables[f"power_{place}"] = rows
    columns = {
        name + suffix: rows.set_index("method")[column]
        for name, rows in tables.items()
        for suffix, column in (("", "estimate"), ("_mcse", "mcse"))
    }
    frame = pd.DataFrame(columns | {"microseconds": microseconds(results.store)})
    return frame.rename_axis("method").sort_values("power", ascending=False)


def figure(frame: pd.DataFrame) -> Figure:
    titles = {"power": "Power", "sensitivity": "Sensitivity", "ppv": "PPV"}
    titles["microseconds"] = "µs for a data set"
    drawn, axes = panels(4, height=5, across=4)
    places = np.arange(len(frame))
    colours = np.where(frame.ppv.isna(), COLOURS[1], COLOURS[0])
    for panel, (column, title) in zip(axes, titles.items(), strict=True):
        panel.scatter(frame[column], places, c=colours, zorder=3)
        panel.set_yticks(places, frame.index if column == "power" else [""] * len(frame))
        panel.set(title=title, ylim=(len(frame) - 0.5, -0.5))
        panel.grid()
    for panel in axes[:-1]:
        panel.set_xlim(0, 1)
    axes[-1].set_xscale("log")
    axes[-1].set_xticks([1, 100, 10_000], ["1", "100", "10,000"])
    axes[-1].minorticks_off()
    drawn.supxlabel("Global tests, in orange, locate nothing.", size=9)
    return drawn


def page(results: Results, frame: pd.DataFrame) -> str:
    shown = frame[[name for name in frame if not name.endswith("_mcse")]]
    decimals = {"cost": ".1f", "microseconds": ",.0f"}
    text = {
        name.removeprefix("power_").replace("microseconds", "µs"): [
            "" if math.isnan(value) else format(value, decimals.get(name, ".3f"))
            for value in values
        ]
        for name, values in shown.items()
    }
    order = ["power", "rural", "mixed", "urban", "sensitivity", "ppv", "cost", "µs"]
    table = pd.DataFrame({"method": frame.index} | {name: text[name] for name in order})
    sets = [each for each in results.scenarios if each.alternative]
    return _PAGE.format(
        sets=len(sets),
        least=min(each.true_size for each in sets),
        most=max(each.true_size for each in sets),
        cases=sets[0].cases,
        replicates=results.study["replicates"],
        alpha=results.alpha[0],
        table=as_markdown(table).replace("| ---", "| --:").replace("| --:", "| ---", 1),
        mcse=math.ceil(1000 * frame[["power_mcse", "sensitivity_mcse", "ppv_mcse"]].max().max())
        / 1000,
    )


def write(folder: Path, caps: Sequence[Cap], stores: str, resources: Resources) -> None:
    log.info("benchmark")
    study = capped(bundled("studies")["benchmark"], caps)
    results = api.run_with(study, f"{stores}/benchmark.zarr", resources)
    frame = league(results)
    write_text(folder / "league.csv", frame.to_csv(float_format="%.5g").rstrip())
    write_text(folder / "README.md", page(results, frame))
    write_file(folder / "league.png", rendered(figure(frame), "png"), replace=True)
