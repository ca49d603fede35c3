"""A self-contained HTML page of text, tables and figures."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from scanlab.files import write_file
from scanlab.report.formats import as_csv, shown_cells
from scanlab.report.style import rendered

_MOST_ROWS = 400


@dataclass(frozen=True)
class Picture:
    name: str  # of its file, where figures are also saved
    figure: Figure
    caption: str

    @property
    def png(self) -> str:
        return base64.b64encode(rendered(self.figure, "png")).decode()


@dataclass(frozen=True)
class Download:
    """The whole of a table that a page shows only in part."""

    name: str
    frame: pd.DataFrame

    @property
    def csv(self) -> str:
        return base64.b64encode(f"{as_csv(self.frame)}\n".encode()).decode()


@dataclass(frozen=True)
class Listing:
    frame: pd.DataFrame
    caption: str
    downloads: tuple[Download, ...] = ()

    @property
    def cells(self) -> tuple[list[str], list[Sequence[str]], list[bool]]:
        return shown_cells(self.frame.head(_MOST_ROWS))

    @property
    def rows_left_out(self) -> int:
        return max(len(self.frame) - _MOST_ROWS, 0)


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[str | Picture | Listing] = field(default_factory=list)  # a string is a paragraph


def write_page(
    path: Path,
    *,
    title: str,
    lead: str,
    sections: list[Section],
    footer: str,
    warning: str | None = None,
) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("scanlab.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("page.html").render(
        title=title, lead=lead, sections=sections, footer=footer, warning=warning
    )
    write_file(path, page.encode(), replace=True)


def write_figures(folder: Path, sections: Iterable[Section], format: str) -> None:
    for section in sections:
        for block in section.blocks:
            if isinstance(block, Picture):
                write_file(
                    folder / f"{block.name}.{format}", rendered(block.figure, format), replace=True
                )
