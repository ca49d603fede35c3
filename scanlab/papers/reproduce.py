"""Runs the papers' studies, and sets the results beside the print."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from scanlab.errors import InputError, suggest
from scanlab.execution.resources import Resources
from scanlab.papers import pages, scoreboard
from scanlab.papers.layout import LEGEND
from scanlab.papers.pages import Reproduction
from scanlab.papers.printed import PAPERS, Cap, load_printed
from scanlab.papers.runs import Runs, studies_of
from scanlab.papers.verdicts import ComparedTable
from scanlab.report.formats import as_text
from scanlab.report.style import house_style

FEWEST_REPLICATES = 99


def reproduce(
    papers: Sequence[str],
    scale: str,
    most: int | None,
    out: Path,
    stores: str | None,
    resources: Resources,
) -> str:
    """Write the files, and return the tables and the scoreboard as text."""
    for paper in set(papers) - set(PAPERS):
        raise InputError(f"{paper!r} is not a paper. {suggest(paper, PAPERS)}")
    if most is not None and most < FEWEST_REPLICATES:
        raise InputError(f"max-replicates should be at least {FEWEST_REPLICATES}, not {most}.")
    _refuse_to_overwrite(out)
    cap = [] if most is None else ["--max-replicates", str(most)]
    command = " ".join(["scanlab reproduce", *papers, "--scale", scale, *cap])
    page = out / f"{'+'.join(papers) or 'papers'}.html"
    done = []
    with house_style(), scoreboard.accounted(command, out), resources.kept() as kept:
        for paper in papers or PAPERS:
            done.append(_reproduce_one(paper, scale, most, stores or str(out / "stores"), kept))
            pages.write_folder(done[-1], out)
        pages.write_html(done, page)
    scores = as_text(scoreboard.write_scoreboard(out))
    tables = [part for each in done for part in each.as_text()]
    return "\n\n".join([LEGEND, *tables, scores, f"Tables and figures: {out}\nPage: {page}"])


def _refuse_to_overwrite(out: Path) -> None:
    if out.is_file() or ((out / "README.md").exists() and not (out / scoreboard.LEDGER).exists()):
        raise InputError(
            f"{out}: holds files that this would replace. Choose another folder with --out."
        )


def _reproduce_one(
    paper: str, scale: str, most: int | None, stores: str, resources: Resources
) -> Reproduction:
    printed = load_printed(paper)
    caps = [printed.quick] if scale == "quick" else []
    caps += [] if most is None else [Cap(replicates=most, null=most)]
    runs = Runs(printed)
    for name, study in studies_of(paper, caps).items():
        runs.run(name, study, stores.rstrip("/"), resources)
    exhibits = import_module(f"{__package__}.{paper.replace('-', '_')}").exhibits(runs)
    tables = [
        ComparedTable.of(name, table, exhibits.tables[name])
        for name, table in printed.tables.items()
    ]
    return Reproduction(paper, printed.citation, tables, exhibits)
