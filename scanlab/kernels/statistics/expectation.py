"""The expectation-based Poisson score of listed zones."""

import math

from scanlab.arrays import Bools, Floats, Ints
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.likelihood import TIE, Likelihood, beats, departs
from scanlab.kernels.tree import Tree


@inlined
def _may_reach(cases: float, expected: float, level: float) -> bool:
    """The score is at most (c − b)² / 2b above the expectation b, and twice that below."""
    return (cases - expected) ** 2 >= level * expected * (2 if cases > expected else 1)


@inlined
def _score(cases: float, expected: float) -> float:
    return (cases * math.log(cases / expected) if cases else 0.0) + expected - cases


@kernel
def best_zones(
    tree: Tree,
    model: Likelihood,
    mean: float,
    allowed: Bools,
    counts: Floats,
    salts: Ints,
    path: Floats,
    found: tuple[Floats, Ints],
) -> None:
    """Fill each data set's score and step. `path` has room for the cases at each size of zone."""
    path[0] = 0.0
    for row in range(counts.shape[0]):
        best, top = -1, -math.inf
        for step in range(tree.region.size):
            size, expected = tree.size[step], mean * model.share[step]
            cases = path[size] = path[size - 1] + counts[row, tree.region[step]]
            if not (_may_reach(cases, expected, top - 2 * TIE) or best < 0):
                continue
            if allowed[step] and departs(model, cases, expected):
                score = _score(cases, expected)
                if beats(tree, salts[row], step, score, best, top):
                    best, top = step, score
        found[0][row], found[1][row] = max(top, 0.0), best
