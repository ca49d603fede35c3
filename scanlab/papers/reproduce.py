"""Runs the papers' studies, and sets the results beside the print."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from scanlab.errors import InputError, suggest
from scanlab.execution.resources import Resources
from scanlab.papers import gallery, league, pages, scoreboard
from scanlab.papers.layout import LEGEND
from scanlab.papers.pages import Reproduction
from scanlab.papers.printed import FEWEST_REPLICATES, PAPERS, Cap, load_printed
from scanlab.papers.readings import Tried, explained
from scanlab.papers.runs import Runs, studies_of
from scanlab.papers.verdicts import ComparedTable
from scanlab.report.style import house_style

_OTHERS = {"gallery": gallery, "benchmark": league}  # which have no print to be set beside
_QUICK = Cap(replicates=100, null=999)  # for those
_ALL = "all"


def reproduce(
    names: Sequence[str],
    scale: str,
    most: int | None,
    out: Path,
    stores: str | None,
    resources: Resources,
) -> str:
    """Write the files, and return the tables and the scoreboard as text."""
    known = [*PAPERS, *_OTHERS]
    for name in set(names) - {*known, _ALL}:
        raise InputError(f"{name!r} is not a paper. {suggest(name, [*known, _ALL])}")
    chosen = known if _ALL in names else list(dict.fromkeys(names or PAPERS))
    needs = [load_printed(name).fewest_replicates for name in chosen if name in PAPERS]
    if most is not None and most < (fewest := max(needs, default=FEWEST_REPLICATES)):
        raise InputError(f"max-replicates should be at least {fewest}, not {most}.")
    _refuse_to_overwrite(out)
    limit = [] if most is None else ["--max-replicates", str(most)]
    command = " ".join(["scanlab reproduce", *names, "--scale", scale, *limit])
    page = out / f"{'+'.join(names) or 'papers'}.html"
    stores = (stores or str(out / "stores")).rstrip("/")

    def caps(quick: Cap) -> list[Cap]:
        asked = [] if most is None else [Cap(replicates=most, null=most)]
        return asked + [quick] * (scale == "quick")

    done = []
    with house_style(), scoreboard.accounted(command, out), resources.kept() as kept:
        for name in chosen:
            if name in _OTHERS:
                _OTHERS[name].write(out / name, caps(_QUICK), stores, kept)
                continue
            done.append(_reproduce_one(name, caps(load_printed(name).quick), stores, kept))
            pages.write_folder(done[-1], out)
        if done:
            pages.write_html(done, page)
    scores = scoreboard.write_scoreboard(out)
    if not done:
        return f"Tables and figures: {out}"
    tables = [part for each in done for part in each.as_text()]
    return "\n\n".join([LEGEND, *tables, scores, f"Tables and figures: {out}\nPage: {page}"])


def _refuse_to_overwrite(out: Path) -> None:
    if out.is_file() or ((out / "README.md").exists() and not scoreboard.is_in(out)):
        raise InputError(
            f"{out}: holds files that this would replace. Choose another folder with --out."
        )


def _reproduce_one(paper: str, caps: list[Cap], stores: str, resources: Resources) -> Reproduction:
    printed, module = load_printed(paper), import_module(f"{__package__}.{paper.replace('-', '_')}")

    def runs_of(folder: str) -> Runs:
        runs = Runs(printed)
        for name, study in studies_of(folder, caps).items():
            runs.run(name, study, stores, resources)
        return runs

    stated = runs_of(paper)
    stated.readings = {name: runs_of(f"{paper}/{name}") for name in printed.readings}
    readings = [
        Tried.of(name, printed, module.tables(runs), runs.lacking)
        for name, runs in stated.readings.items()
    ]
    ours = module.tables(stated)
    tables = [
        explained(ComparedTable.of(name, table, ours[name]), readings)
        for name, table in printed.tables.items()
    ]
    return Reproduction(paper, printed.citation, tables, readings, module.exhibits(stated))
