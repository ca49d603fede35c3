"""A regular grid of equally populous square cells."""

import numpy as np
import shapely

from scanlab.maps.map import Map


def grid(rows: int = 30, columns: int = 30) -> Map:
    """A grid whose longer side has length 1. Ids count from 1, row by row from the south-west.

    >>> grid(2, 3).ids
    ('1', '2', '3', '4', '5', '6')
    """
    side = 1 / max(rows, columns)
    cells = np.arange(rows * columns).reshape(rows, columns)
    row, column = np.divmod(cells.ravel(), columns)
    across = np.c_[cells[:, :-1].ravel(), cells[:, 1:].ravel()]
    up = np.c_[cells[:-1].ravel(), cells[1:].ravel()]
    return Map(
        name="grid",
        ids=tuple(str(cell + 1) for cell in range(cells.size)),
        x=(column + 0.5) * side,
        y=(row + 0.5) * side,
        population=np.full(cells.size, 1000.0),
        polygons=shapely.box(column * side, row * side, (column + 1) * side, (row + 1) * side),
        adjacency=np.concatenate([across, up]),
    )
