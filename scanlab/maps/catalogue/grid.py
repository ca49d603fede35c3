"""A regular grid of equally populous squares."""

import numpy as np
import shapely

from scanlab.maps.regions import Regions


def grid(rows: int = 30, columns: int = 30) -> Regions:
    """A grid whose longer side has length 1. Ids count from 1, row by row from the south-west.

    >>> grid(2, 3).ids
    ('1', '2', '3', '4', '5', '6')
    """
    side = 1 / max(rows, columns)
    squares = np.arange(rows * columns).reshape(rows, columns)
    row, column = np.divmod(squares.ravel(), columns)
    across = np.c_[squares[:, :-1].ravel(), squares[:, 1:].ravel()]
    up = np.c_[squares[:-1].ravel(), squares[1:].ravel()]
    return Regions(
        name="grid",
        ids=tuple(str(square + 1) for square in range(squares.size)),
        x=(column + 0.5) * side,
        y=(row + 0.5) * side,
        population=np.full(squares.size, 1000.0),
        polygons=shapely.box(column * side, row * side, (column + 1) * side, (row + 1) * side),
        adjacency=np.concatenate([across, up]),
    )
