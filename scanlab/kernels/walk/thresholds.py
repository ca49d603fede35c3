"""Turns a floor on the LLR into, for each zone, the range of counts that stay below it."""

import math

from scanlab.arrays import Bools, Floats, Ints
from scanlab.kernels.jit import as_int, inlined, kernel
from scanlab.kernels.likelihood import Likelihood, two_sided_llr


@inlined
def _guess(share: float, total: int, floor: float, side: int) -> float:
    """Roughly the count at which the LLR reaches the floor (Cornish–Fisher)."""
    spread = math.sqrt(2 * floor * total * share * (1 - share))
    return total * share + side * spread + floor * (1 - 2 * share) * (1 / 3)


@inlined
def first_count_to_reach(model: Likelihood, step: int, total: int, floor: float, side: int) -> int:
    """Going up (side 1) or down (side -1) from expectation, where the LLR reaches the floor.

    The answer is just outside 0..total if it never does.
    """
    expected = total * model.share[step]
    below = math.floor(expected) if side > 0 else math.ceil(expected)
    reached = total + 1 if side > 0 else -1
    # Try the guess and its neighbour, which nearly always settle it, and then bisect.
    trial = int(min(_guess(model.share[step], total, floor, side), total) + (side > 0))
    tries = 0
    while side * (reached - below) > 1:
        if tries >= 3 or side * (trial - below) <= 0 or side * (reached - trial) <= 0:
            trial = (below + reached) // 2
        # A Bernoulli total beyond the population gives NaN, which must not pass for quiet.
        if not two_sided_llr(model, step, trial, total) < floor:
            reached, trial = trial, trial - side
        else:
            below, trial = trial, trial + side
        tries += 1
    return int(reached)


@kernel
def fill_quiet_ranges(
    model: Likelihood, is_zone: Bools, floors: Floats, fewest: int, most: int, quiet: Ints
) -> None:
    """Set quiet[step] to the (start, width) of the counts that cannot reach floors[step].

    The ranges hold for any total from `fewest` to `most`: a high count is most striking when
    the total is least, and a low count when it is greatest.
    """
    for step in range(is_zone.size):
        start, stop = 0, most + 1
        floor = max(floors[step], 0.0)
        if is_zone[step] and 0 < model.share[step] < 1 and floor < math.inf:
            if model.high:
                stop = first_count_to_reach(model, step, fewest, floor, as_int(1))
                stop = max(stop, min(math.ceil(model.min_cases), most + 1))
            if model.low:
                start = first_count_to_reach(model, step, most, floor, as_int(-1)) + 1
        quiet[step, 0], quiet[step, 1] = start, max(stop - start, 0)
