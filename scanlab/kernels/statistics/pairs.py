"""Sums over pairs of regions."""

from scanlab.arrays import Floats
from scanlab.kernels.jit import kernel
from scanlab.kernels.lists import Lists, span


@kernel
def sum_products(adjoining: Lists, values: Floats, sums: Floats) -> None:
    """[data set] of each region's value times each of its neighbours'."""
    for row in range(values.shape[0]):
        products = 0.0
        for region in range(values.shape[1]):
            around = 0.0
            for other in adjoining.regions[span(adjoining, region)]:
                around += values[row, other]
            products += values[row, region] * around
        sums[row] = products
