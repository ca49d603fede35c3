"""Evaluates every zone in one data set, whose counts may be fractional."""

import math
from typing import Any

from scanlab.arrays import Bools, Floats
from scanlab.kernels.jit import kernel
from scanlab.kernels.likelihood import Adjustment, Likelihood, beats, log_likelihood_ratio, score
from scanlab.kernels.tree import Tree


@kernel
def fill_llrs(model: Likelihood, is_zone: Bools, cases: Floats, total: float, llrs: Floats) -> None:
    for step in range(llrs.size):
        llrs[step] = log_likelihood_ratio(model, step, cases[step], total) if is_zone[step] else 0.0


@kernel
def fill_scores(adjustment: Adjustment, llrs: Floats, scores: Floats) -> None:
    for step in range(llrs.size):
        scores[step] = score(adjustment, step, llrs[step])


@kernel
def best_step(tree: Tree, scores: Floats, salt: Any) -> int:
    """The step with the highest score, or -1 if no zone is a candidate."""
    best, best_score = -1, -math.inf
    for step in range(scores.size):
        if beats(tree, salt, step, scores[step], best, best_score):
            best, best_score = step, scores[step]
    return best
