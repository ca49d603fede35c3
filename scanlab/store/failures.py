"""Why a chunk could not be computed. A note is of interest only while its chunk is unfinished."""

from collections.abc import Iterable

from scanlab.store.nodes import Nodes
from scanlab.store.series import Series, Spot
from scanlab.study.naming import digest


def _name(series: Series, spot: Spot) -> str:
    return "-".join([digest(series.key), *map(str, series.index(spot))])


def record(nodes: Nodes, series: Series, spot: Spot, error: str) -> None:
    nodes.write_group("failures")
    note = {"series": series.key, "chunk": list(spot), "error": error}
    nodes.write_group(f"failures/{_name(series, spot)}", note)


class Notes:
    def __init__(self, nodes: Nodes) -> None:
        self._nodes, self._names = nodes, set(nodes.list_names("failures"))

    def of(self, series: Series, spots: Iterable[Spot]) -> dict[Spot, str]:
        """The errors of those chunks that have one."""
        paths = {
            spot: f"failures/{name}"
            for spot in (spots if self._names else ())
            if (name := _name(series, spot)) in self._names
        }
        notes = zip(
            paths, self._nodes.each(self._nodes.read_attributes, paths.values()), strict=True
        )
        return {spot: note["error"] for spot, note in notes if "error" in note}
