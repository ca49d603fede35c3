"""Why a chunk could not be computed. A note holds only until what failed has been finished."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from scanlab.store.nodes import Nodes
from scanlab.store.series import Series, Spot
from scanlab.study.naming import digest


class Failure(NamedTuple):
    """What went wrong for one of a chunk's scenarios."""

    error: str
    wanted: int  # how many of the chunk's replicates were asked for


def _name(series: Series, spot: Spot) -> str:
    return "-".join([digest(series.key), *map(str, series.index(spot))])


def record(nodes: Nodes, series: Series, spot: Spot, by_row: Mapping[int, Failure]) -> None:
    """Keep the failures of these rows, which are counted from the chunk's first."""
    nodes.write_group("failures")
    note = {"series": series.key, "chunk": list(spot), "rows": dict(by_row)}
    nodes.write_group(f"failures/{_name(series, spot)}", note)


def delete(nodes: Nodes, series: Collection[Series]) -> None:
    digests = {digest(each.key) for each in series}
    names = [name for name in nodes.list_names("failures") if name.partition("-")[0] in digests]
    nodes.each(lambda name: nodes.delete(f"failures/{name}"), names)


class Notes:
    def __init__(self, nodes: Nodes) -> None:
        self._nodes, self._names = nodes, set(nodes.list_names("failures"))

    def of(self, series: Series, spots: Iterable[Spot]) -> dict[Spot, dict[int, Failure]]:
        """Return the failures, by row, of those chunks that have any."""
        paths = {
            spot: f"failures/{name}"
            for spot in (spots if self._names else ())
            if (name := _name(series, spot)) in self._names
        }
        notes = self._nodes.each(self._nodes.read_attributes, paths.values())
        found = {}
        for spot, note in zip(paths, notes, strict=True):
            if "rows" in note:
                found[spot] = {int(row): Failure(*each) for row, each in note["rows"].items()}
            elif "error" in note:  # Older stores have one error for all of a chunk's rows.
                failure = Failure(note["error"], series.chunk[1])
                found[spot] = dict.fromkeys(range(series.chunk[0]), failure)
        return found
