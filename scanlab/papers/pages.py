"""Writes a reproduction: a folder for each paper, and one HTML page."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import scanlab
from scanlab.files import write_file
from scanlab.papers import layout, readings, verdicts
from scanlab.papers.readings import Tried
from scanlab.papers.runs import Exhibits
from scanlab.papers.verdicts import ComparedTable
from scanlab.report.formats import as_csv, as_latex, as_markdown, as_text
from scanlab.report.page import Listing, Picture, Section, write_figures, write_page

SCORES, DIFFERENCES, READINGS = "scores.csv", "differences.csv", "readings.csv"
RULES = f"{verdicts.RULE} {readings.RULE}"


@dataclass(frozen=True)
class Reproduction:
    paper: str
    citation: str
    tables: list[ComparedTable]
    readings: list[Tried]
    exhibits: Exhibits

    @property
    def section(self) -> Section:
        return Section(self.paper, list(self._blocks()))

    def as_text(self) -> Iterator[str]:
        for block in self._blocks():
            if isinstance(block, Listing):
                yield f"{block.caption}\n{as_text(block.frame)}"
            elif isinstance(block, str):
                yield textwrap.fill(block, 100)

    def _blocks(self) -> Iterator[str | Picture | Listing]:
        yield self.citation
        for claim, holds, under in self.exhibits.findings:
            said = f"The paper finds that {claim}. {'So do we' if holds else 'We do not'}."
            yield said + "".join(
                f" Under the reading {name} it {'holds' if still else 'does not hold'}."
                for name, still in under.items()
            )
        for reading in self.readings:
            outcome = layout.outcome(reading, self.tables)
            yield f"The reading {reading.name}: {reading.says} {outcome}"
        for compared in self.tables:
            yield Listing(layout.for_reading(compared), compared.table.title)
            yield from layout.remarks(compared)
        for reading in self.readings:
            for compared in reading.tables:
                caption = f"Under the reading {reading.name}. {compared.table.title}"
                yield Listing(layout.for_reading(compared), caption)
        yield from self.exhibits.checks
        yield from self.exhibits.pictures


def write_text(path: Path, text: str) -> None:
    write_file(path, f"{text}\n".encode(), replace=True)


def write_folder(reproduction: Reproduction, out: Path) -> None:
    folder, section = out / reproduction.paper, reproduction.section
    tables = {each.name: each for each in reproduction.tables}
    for reading in reproduction.readings:
        tables |= {f"{each.name}-{reading.name}": each for each in reading.tables}
    for name, compared in tables.items():
        write_text(folder / f"{name}.csv", as_csv(layout.in_full(compared)))
        write_text(folder / f"{name}.tex", as_latex(layout.for_reading(compared)))
    write_text(folder / SCORES, as_csv(layout.scores(reproduction.tables)))
    write_text(folder / DIFFERENCES, as_csv(layout.differences(reproduction.tables)))
    if reproduction.readings:
        tried = layout.reading_scores(reproduction.readings, reproduction.tables)
        write_text(folder / READINGS, as_csv(tried))
    write_figures(folder, [section], "png")
    parts = [f"# {section.title}", *map(_markdown, section.blocks)]
    parts.insert(2, f"{layout.LEGEND} {RULES} The CSV files give each standard error.")
    write_text(folder / "README.md", "\n\n".join(parts))


def _markdown(block: str | Picture | Listing) -> str:
    if isinstance(block, Listing):
        return f"## {block.caption}\n\n{as_markdown(block.frame)}"
    if isinstance(block, Picture):
        return f"![{block.name}]({block.name}.png)\n\n{block.caption}"
    return block


def write_html(reproductions: list[Reproduction], path: Path) -> None:
    write_page(
        path,
        title="Published tables, reproduced",
        lead=f"{layout.LEGEND} {RULES}",
        sections=[reproduction.section for reproduction in reproductions],
        footer=f"Made with scanlab {scanlab.__version__}.",
    )
