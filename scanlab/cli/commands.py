"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

import json
import logging
import sys
import time
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Context, Exit, Option, Typer

import scanlab
from scanlab.cli.arguments import (
    Cluster,
    Conditions,
    Format,
    MaxTime,
    Scheduler,
    Settings,
    Store,
    StudyName,
    Workers,
    conditions,
    indices,
    local_path,
    overrides,
    resumable,
)
from scanlab.cli.measure_flags import TableCommand
from scanlab.execution.signals import time_limit

log = logging.getLogger(__name__)

app = Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(scanlab.__version__)
        raise Exit


@app.callback()
def scanlab_command(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulation studies of spatial cluster detection tests. Try: scanlab run quickstart"""


@app.command()
def run(
    study: StudyName,
    out: Annotated[str | None, Option(help="The store. By default results/NAME.zarr.")] = None,
    workers: Workers = None,
    cluster: Cluster = None,
    scheduler: Scheduler = None,
    shard: Annotated[str | None, Option(metavar="I/N", help="Do part I of N, from 0.")] = None,
    max_time: MaxTime = None,
    settings: Settings = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the work, and do none.")] = False,
    replace: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Compute a method or an alternative afresh. May be repeated."),
    ] = None,
    recheck: Annotated[
        bool, Option(help="First compute a few stored outcomes of your own code again.")
    ] = True,
    report: Annotated[bool, Option(help="Write the HTML report beside the store.")] = True,
    format: Format = "text",
) -> None:
    """Compute what the store lacks, then print the power table.

    Run it again to resume, or after adding replicates, methods or relative risks.
    """
    from scanlab.execution.resources import Resources

    study_keys, cluster_keys = overrides(settings)
    resources = Resources(
        workers=workers,
        cluster=cluster,
        cluster_overrides=cluster_keys,
        scheduler=scheduler,
        shard=shard,
        max_time=max_time,
    )
    from scanlab import api
    from scanlab.report import terminal

    importing = time.monotonic() - resources.started
    # Only a table for reading shares standard output with anything else.
    tell = print if format == "text" else log.info
    loaded = scanlab.Study.from_file(study, overrides=study_keys)
    if dry_run:
        from scanlab.report.dry_run import forecast, foreseen

        first = api.assess(loaded, out, resources, replace=replace or (), recheck=recheck)
        work = foreseen(first)
        outlook = forecast(first, work, resources, importing, report=report)
        print(terminal.stock(work.ledger, work.stocks, format, sys.argv[1:], planned=True))
        tell(f"\n{outlook}")
        return
    with resumable():
        results = api.run_with(loaded, out, resources, replace=replace or (), recheck=recheck)
    if shard is not None:
        log.info("Shard %s is done. `scanlab status %s` tells of the rest.", shard, results.store)
        return
    finished = "The study is finished, but the time ran out for its table and report."
    with time_limit(resources.deadline, f"{finished} `scanlab report` writes that."):
        print(terminal.power(results, format), flush=True)
        tell(f"\nStore:  {results.store}")
        if report:
            tell(f"Report: {results.report()}")
    raise Exit(int(results.caveat is not None))


@app.command()
def drop(
    store: Store,
    names: Annotated[
        list[str] | None,
        Argument(help="Methods or alternatives; as methods.NAME where two share a name."),
    ] = None,
    purge: Annotated[
        bool, Option("--purge", help="Delete them; with no name, all that is set aside.")
    ] = False,
) -> None:
    """Set methods or alternatives aside, so that they appear in no table.

    Running a study that has one brings it back at no cost.
    """
    scanlab.drop(store, names or (), purge=purge)


@app.command()
def check(study: StudyName, settings: Settings = None) -> None:
    """Try the study's generators and methods against their protocols. Nothing is stored."""
    from scanlab.checks.battery import CASES
    from scanlab.checks.generators import check_generators
    from scanlab.checks.methods import check_methods
    from scanlab.errors import printable
    from scanlab.study.tables import Cases

    loaded = scanlab.Study.from_file(study, overrides=overrides(settings)[0])
    if not (loaded.cases or loaded.alternatives or loaded.null.generator):  # it is for `detect`
        loaded = loaded.model_copy(update={"cases": Cases(expected=(CASES,))})
    for kind, battery in (("generator", check_generators), ("method", check_methods)):
        for name, passed in battery(loaded).items():
            print(printable(f"The {kind} {name!r} passes {len(passed)} checks."), flush=True)


@app.command()
def status(
    store: Store,
    verify: Annotated[bool, Option("--verify", help="Check every chunk's checksum.")] = False,
    format: Format = "text",
) -> None:
    """Show done, missing and failed work. Exit 0 only when complete."""
    from scanlab.report import stocktaking, terminal
    from scanlab.store.survey import survey

    found = survey(store, verify=verify)
    print(terminal.stock(found.ledger, found.stocks, format, sys.argv[1:], planned=False))
    verdict = stocktaking.verdict(found, brief=format == "text")
    (print if format == "text" else log.info)(f"\n{verdict}")
    raise Exit(int(not found.is_complete))


@app.command(cls=TableCommand)
def table(
    context: Context,
    store: Store,
    measure: Annotated[
        str, Argument(help="Such as power. `scanlab list` shows them all.")
    ] = "power",
    format: Format = "text",
    where: Conditions = None,
    over: Annotated[
        list[str] | None, Option(metavar="KEY", help="Average over a key, such as centre.")
    ] = None,
    alpha: Annotated[list[float] | None, Option(help="Levels in place of the study's.")] = None,
) -> None:
    """Print a measure, with Monte Carlo standard errors."""
    from scanlab.report.formats import FORMATS

    results = scanlab.Results(store, alpha=alpha)
    print(
        FORMATS[format](results.table(measure, where=conditions(where), over=over, **context.obj))
    )


@app.command()
def report(
    store: Store,
    out: Annotated[Path | None, Option(help="The page. By default beside the store.")] = None,
    figures: Annotated[Path | None, Option(help="A folder to save the figures in too.")] = None,
    figure_format: Annotated[Literal["png", "svg", "pdf"], Option(help="Of those files.")] = "png",
) -> None:
    """Write one self-contained HTML page."""
    print(scanlab.Results(store).report(out, figures=figures, figure_format=figure_format))


@app.command()
def export(
    store: Store,
    alternative: Annotated[
        str | None,
        Option(help="Or `null`, for trials with no cluster. By default the critical values' data."),
    ] = None,
    relative_risk: Annotated[float | None, Option(help="If there are several.")] = None,
    cases: Annotated[float | None, Option(help="If there are several.")] = None,
    where: Conditions = None,
    replicates: Annotated[str | None, Option(help="From 0, as in 17 or 0-99,250.")] = None,
    out: Annotated[
        Path | None, Option(help="A .csv or .npy file. By default CSV is printed.")
    ] = None,
) -> None:
    """Write replicates' counts: a row a replicate, a column a region."""
    from scanlab.report import exports

    counts = scanlab.Results(store).counts(
        alternative,
        relative_risk=relative_risk,
        cases=cases,
        where=conditions(where),
        replicates=indices(replicates),
    )
    if out is None:
        print(exports.counts_as_csv(counts))
    else:
        exports.write_counts(counts, local_path(out))


@app.command()
def detect(
    study: Annotated[
        str, Argument(help="A study file, a SaTScan parameter file, or a map to scan with circles.")
    ],
    format: Annotated[
        Literal["text", "csv", "json", "geojson", "markdown", "latex"], Option(help="How to print.")
    ] = "text",
    table: Annotated[
        Literal["clusters", "regions", "zones"], Option(help="What to list.")
    ] = "clusters",
    figure: Annotated[Path | None, Option(help="Draw the clusters in a PNG, SVG or PDF.")] = None,
    out: Annotated[str | None, Option(help="A store to keep the null replicates in.")] = None,
    workers: Workers = None,
    cluster: Cluster = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
) -> None:
    """Apply the study's methods to the map's observed cases."""
    from scanlab import api
    from scanlab.execution.resources import Resources
    from scanlab.report import detections

    study_keys, cluster_keys = overrides(settings)
    resources = Resources(
        workers=workers, cluster=cluster, cluster_overrides=cluster_keys, scheduler=scheduler
    )
    loaded = scanlab.Study.from_file_or_map(study, overrides=study_keys)
    tables = [table]
    if figure is not None:
        detections.check_figure_path(figure)
        tables.append("clusters")
    map, frames = api.detect_on_map(loaded, out, resources, tables)
    print(detections.formatted(frames[0], map, format))
    if figure is not None:
        detections.write_figure(frames[1], map, max(loaded.alpha), figure)


@app.command()
def reproduce(
    papers: Annotated[
        list[str] | None,
        Argument(help="Such as zhang-2010; or gallery, benchmark or all. By default every paper."),
    ] = None,
    scale: Annotated[
        Literal["quick", "full"], Option(help="Full takes the papers' own replicates, and hours.")
    ] = "quick",
    out: Annotated[Path | None, Option(help="A folder. By default results/papers-SCALE.")] = None,
    stores: Annotated[
        str | None, Option(help="Where the stores go. By default OUT/stores.")
    ] = None,
    max_replicates: Annotated[int | None, Option(help="Take no more of any scenario.")] = None,
    workers: Workers = None,
    cluster: Cluster = None,
    scheduler: Scheduler = None,
    max_time: MaxTime = None,
) -> None:
    """Run published studies, and set our numbers beside the printed ones.

    Run it again to resume.
    """
    from scanlab.execution.resources import Resources

    resources = Resources(workers=workers, cluster=cluster, scheduler=scheduler, max_time=max_time)
    from scanlab.papers.reproduce import reproduce

    folder = local_path(out) if out else Path("results", f"papers-{scale}")
    with resumable():
        print(reproduce(papers or [], scale, max_replicates, folder, stores, resources))


@app.command()
def fetch(
    maps: Annotated[
        list[str] | None,
        Argument(help="Maps, benchmark:NAME, or benchmark for all its sets. By default all maps."),
    ] = None,
    to: Annotated[
        Path | None, Option(help="A folder to carry away and name in SCANLAB_DATA.")
    ] = None,
) -> None:
    """Download catalogue maps and data sets for offline use."""
    from scanlab.maps.catalogue import registry as catalogue

    for path in catalogue.fetch(maps or catalogue.CATALOGUE, to):
        print(path)


@app.command("list")
def list_command() -> None:
    """List bundled studies, maps, data sets, cluster configs, generators, methods and measures."""
    from scanlab.papers.printed import PAPERS, load_printed
    from scanlab.report.inventory import inventory

    print(inventory({paper: load_printed(paper).citation for paper in PAPERS}))


@app.command()
def new(
    path: Annotated[Path, Argument(help="The file to create.")] = Path("study.toml"),
    source: Annotated[
        Path | None, Option("--from", help="A SaTScan parameter file, whose analysis it takes.")
    ] = None,
) -> None:
    """Write a commented study file to start from."""
    from scanlab.study.template import write_template

    print(write_template(path, source))


@app.command()
def schema() -> None:
    """Print the study file's JSON Schema, for editors."""
    from scanlab.schema import json_schema

    print(json.dumps(json_schema(scanlab.Study), indent=1))
