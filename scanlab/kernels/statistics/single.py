"""Evaluates every zone in one data set, whose counts may be fractional."""

import math
from typing import Any

from scanlab.arrays import Bools, Floats
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.likelihood import (
    MARGIN,
    TIE,
    Adjustment,
    Likelihood,
    beats,
    log_likelihood_ratio,
    score,
)
from scanlab.kernels.tree import Tree


@kernel
def fill_llrs(model: Likelihood, is_zone: Bools, cases: Floats, total: float, llrs: Floats) -> None:
    for step in range(llrs.size):
        llrs[step] = log_likelihood_ratio(model, step, cases[step], total) if is_zone[step] else 0.0


@kernel
def fill_scores(adjustment: Adjustment, llrs: Floats, scores: Floats) -> None:
    for step in range(llrs.size):
        scores[step] = score(adjustment, step, llrs[step])


@inlined
def _pearson(model: Likelihood, step: int, cases: float, total: float) -> float:
    """Pearson's χ², which the LLR never exceeds and which needs no logarithm."""
    expected = total * model.share[step]
    variance = expected * (1 - model.share[step])
    if model.people:
        variance *= 1 - total / model.people
    return float((cases - expected) ** 2 / variance)


@kernel
def best_zone(
    tree: Tree,
    model: Likelihood,
    adjustment: Adjustment,
    allowed: Bools,
    cases: Floats,
    total: float,
    salt: Any,
) -> tuple[int, float]:
    """The allowed step with the highest score, and that score; -1 if none is a candidate."""
    best, best_score = -1, -math.inf
    for step in range(cases.size):
        bound = _pearson(model, step, cases[step], total)
        if not allowed[step] or score(adjustment, step, bound + MARGIN) < best_score - TIE:
            continue
        value = score(adjustment, step, log_likelihood_ratio(model, step, cases[step], total))
        if beats(tree, salt, step, value, best, best_score):
            best, best_score = step, value
    return best, best_score
