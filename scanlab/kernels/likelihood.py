"""A zone's log likelihood ratio (Kulldorff 1997), its score, and the rule for ties."""

import math
from typing import Any, NamedTuple

from numpy import uint64

from scanlab.arrays import Floats, Ints
from scanlab.kernels.jit import inlined, kernel
from scanlab.kernels.random.philox import scramble
from scanlab.kernels.tree import Tree

TIE = 1e-9  # statistics this close are equal
MARGIN = 1e-5  # below a floor, more than a tie and an LLR's rounding error
_ROUNDING = 1e-12  # a count this close to its expectation, relatively, is at it


class Likelihood(NamedTuple):
    share: Floats  # [step] the zone's share of the cases expected under the null
    log_odds: Floats  # [step] log(share / (1 - share))
    log_rest: Floats  # [step] log(1 - share)
    people: float  # the map's population under the Bernoulli model; 0 under the Poisson
    high: bool
    low: bool
    min_cases: float
    x_log_x: Floats  # tabulated for small whole numbers


class Adjustment(NamedTuple):
    """A zone's score is (g(LLR) - location) / scale. With empty arrays it is the LLR."""

    location: Floats  # [step]
    scale: Floats  # [step]
    chi_square: bool  # g is -log of the LLR's nominal p-value, rather than the identity


@kernel
def tabulate_x_log_x(table: Floats) -> None:
    table[0] = 0.0
    for x in range(1, table.size):
        table[x] = x * math.log(x)


@inlined
def set_share(model: Likelihood, step: int, inside: int, whole: int) -> None:
    model.share[step] = inside / whole
    model.log_rest[step] = model.log_odds[step] = 0.0
    if 0 < inside < whole:
        model.log_rest[step] = math.log((whole - inside) / whole)
        model.log_odds[step] = math.log(model.share[step]) - model.log_rest[step]


@kernel
def fill_shares(inside: Ints, whole: int, model: Likelihood) -> None:
    for step in range(inside.size):
        set_share(model, step, inside[step], whole)


@inlined
def x_log_x(x: float, table: Floats) -> float:
    if x == int(x) and uint64(int(x)) < uint64(table.size):
        return float(table[uint64(x)])
    return x * math.log(x) if x > 0 else 0.0


@inlined
def _controls_term(controls: float, excess: float) -> float:
    """controls × log(controls / expected), where expected = controls + excess."""
    if controls <= 0:
        return 0.0 if controls > -TIE else math.inf  # more cases than people
    return -controls * math.log1p(excess / controls)


@inlined
def two_sided_llr(model: Likelihood, step: int, cases: float, total: float) -> float:
    """c log(c / μ) + (N - c) log((N - c) / (N - μ)), and for Bernoulli the like for controls."""
    table = model.x_log_x
    llr = x_log_x(cases, table) + x_log_x(total - cases, table) - x_log_x(total, table)
    llr -= cases * model.log_odds[step] + total * model.log_rest[step]
    if model.people:
        inside = math.floor(model.share[step] * model.people + 0.5)
        excess = cases - total * model.share[step]
        llr += _controls_term(inside - cases, excess)
        llr += _controls_term(model.people - inside - (total - cases), -excess)
    return float(llr)


@inlined
def departs(model: Likelihood, cases: float, expected: float) -> bool:
    """Whether a count differs from its expectation in a direction sought."""
    high = model.high & (cases > expected * (1 + _ROUNDING)) & (cases >= model.min_cases)
    return high | (model.low & (cases < expected * (1 - _ROUNDING)))


@inlined
def log_likelihood_ratio(model: Likelihood, step: int, cases: float, total: float) -> float:
    """The zone's LLR, or 0 if it does not depart from the null in a direction sought."""
    if departs(model, cases, total * model.share[step]):
        return max(two_sided_llr(model, step, cases, total), 0.0)
    return 0.0


@inlined
def _minus_log_chi_square_tail(llr: float) -> float:
    """-log P(χ²₁ > 2 LLR)."""
    if llr < 500:
        return -math.log(math.erfc(math.sqrt(llr)))
    # erfc is about to underflow: use its asymptotic series.
    t = 0.5 / llr
    return llr + 0.5 * math.log(math.pi * llr) - math.log1p(t * (t * (3 + t * (105 * t - 15)) - 1))


@inlined
def score(adjustment: Adjustment, step: int, llr: float) -> float:
    """What a statistic maximises over zones; -inf for a zone that is no candidate."""
    if llr <= 0:
        return -math.inf
    if adjustment.location.size == 0:
        return llr
    evidence = _minus_log_chi_square_tail(llr) if adjustment.chi_square else llr
    return float((evidence - adjustment.location[step]) / adjustment.scale[step])


@inlined
def beats(tree: Tree, salt: Any, step: int, value: float, rival: int, to_beat: float) -> bool:
    """Whether a zone displaces the best so far.

    Of equal scores the zone with fewer regions wins, and then a lot decides. The lot is cast
    with `salt`, a digest of the data set, so no part of the map is favoured.
    """
    if value == -math.inf or value < to_beat - TIE:
        return False
    if value > to_beat + TIE:
        return True
    if tree.size[step] != tree.size[rival]:
        return bool(tree.size[step] < tree.size[rival])
    return bool(scramble(tree.key[step] ^ salt) < scramble(tree.key[rival] ^ salt))


@kernel
def cast_lots(keys: Ints, salt: Any, lots: Ints) -> None:
    """For zones with these keys. The least wins."""
    for zone in range(keys.size):
        lots[zone] = scramble(keys[zone] ^ salt)
