"""The look that all figures share."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MORE_COLOURS = ("#882255", "#999933", "#332288", "#888888", "#44AA99")  # from Paul Tol's
_MARKERS = "osD^vP"
_DOTS_PER_INCH = 150

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # users' names may hold dollar signs
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#555555",
    "grid.color": "#e5e5e5",
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Figures are made and saved within this."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def series_style(index: int, count: int = 1) -> dict[str, Any]:
    """No two of `count` series have the same colour."""
    if count <= len(COLOURS) + len(_MORE_COLOURS):
        colour = (*COLOURS, *_MORE_COLOURS)[index]
    else:
        colour = to_hex(matplotlib.colormaps["turbo"].resampled(count)(index))
    return {"color": colour, "marker": _MARKERS[index % len(_MARKERS)]}


class _Shown(Figure):
    """A notebook shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        with house_style():
            return rendered(self, "png"), {"width": round(96 * self.get_figwidth())}


def panels(
    count: int, *, height: float, across: int = 3, width: float = 3.6
) -> tuple[Figure, list[Axes]]:
    """A figure of small multiples, each `width` by `height` inches if the page allows."""
    across = 2 if count == 4 and across == 3 else min(count, across)
    down = math.ceil(count / across)
    size = (min(9.0, width * across + 1), height * down + 0.4)
    figure = _Shown(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(down, across, place + 1) for place in range(count)]


def shared_legend(figure: Figure) -> None:
    """One entry for each label among the figure's lines."""
    # Labels are read directly, as matplotlib would drop a name that starts with "_".
    lines = {
        str(line.get_gid()): line for axes in figure.axes for line in axes.lines if line.get_gid()
    }
    if not lines:
        return
    # An entry takes about half an inch, and a fourteenth of one for each letter.
    fitting = int(figure.get_figwidth() / (0.6 + max(map(len, lines)) / 14))
    columns = max(min(len(lines), 5, fitting), 1)
    figure.set_figheight(figure.get_figheight() + 0.2 * ((len(lines) - 1) // columns))
    figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=columns)


def rendered(figure: Figure, format: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=format, dpi=_DOTS_PER_INCH)
    return content.getvalue()
