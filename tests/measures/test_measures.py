"""Measures against printed numbers, and against plain loops over the stored replicates."""

import math
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

from scanlab import InputError
from scanlab.measures import bias, comparison, critical_values, scores
from scanlab.measures.decisions import Decisions, Nulls, Trials
from scanlab.measures.tally import Sums, tally
from scanlab.papers.printed import load_printed
from scanlab.papers.takahashi_tango_2006 import from_printed_counts
from tests import reference
from tests.helpers import Z, the_rest_long

PRINTED = load_printed("takahashi-tango-2006")


@pytest.mark.parametrize("row", PRINTED.tables["table-3"].rows)
def test_printed_extended_powers_follow_from_the_printed_tables(row):
    penalties = PRINTED.tables["table-3"].value_columns
    ours = [
        f"{from_printed_counts(PRINTED, row['cluster'], row['method'], pair):.3f}"
        for pair in penalties
    ]
    assert len(ours) == 5
    assert ours == [row[pair] for pair in penalties]


class Test:
    """Made-up statistics of trials and of their null, put through the measures."""

    __test__ = False

    def __init__(self, statistic, null, alpha=0.05, name=0):
        first, column = np.zeros(1, int), statistic[:, None]
        trials = Trials(
            first.repeat(statistic.size),
            column,
            column == column,
            *[None] * 4,
            first.repeat(statistic.size),
            np.zeros((2, 1), int),
        )
        self.critical = critical_values.monte_carlo([null], [alpha], null.size)
        nulls, terms = (
            Nulls([self.critical], first, [first], first, None),
            critical_values.DEGREES.size,
        )
        counted = tally([trials], nulls, scores.REJECTING.classify, terms)
        self.power = scores.means(counted, scores.REJECTING, first + name)
        self.rejects = Decisions(trials, nulls).significant(0)[:, 0]
        self.exceeding = np.flatnonzero(null > self.critical.estimate.item() + 1e-9)


def with_errors(found, correlation=math.nan):
    of_nulls = found.of_nulls(lambda one, *_: np.full(one.size, correlation))
    tested = comparison.inference(found, of_nulls) if found.counts else {}
    return SimpleNamespace(estimate=found.estimate, **{"mcse": found.mcse(of_nulls)} | tested)


def compared(statistics, nulls):
    one, other = (Test(statistics[n], nulls[n], name=n) for n in (0, 1))
    keys, values = other.power.shifts
    shifts = Sums.of([one.power.shifts, Sums(keys + np.array([[1], [0], [0]]), values)])
    discordant = [(one.rejects & ~other.rejects).sum(), (other.rejects & ~one.rejects).sum()]
    count = np.array([one.rejects.size])
    found = comparison.difference(
        np.array([count, count]),
        shifts,
        np.array([[0], [1]]),
        np.reshape(discordant, (2, 1, 1)),
        count,
    )
    linked = comparison.exceedance_correlation(one.exceeding, other.exceeding, nulls[0].size)
    return with_errors(found, linked)


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.29, 0.9])
@pytest.mark.parametrize("size", [99, 100, 250])
def test_exceeding_the_critical_value_is_the_same_as_a_small_p_value(alpha, size):
    rng = np.random.default_rng(size)
    null, observed = (rng.poisson(20, n) + rng.uniform(0, 1e-10, n) for n in (size, 300))
    expected = np.mean([reference.p_value(value, null) <= alpha for value in observed])
    assert Test(observed, null, alpha).power.estimate.item() == pytest.approx(expected)


def test_the_largest_values_survive_any_chunking():
    values = np.random.default_rng(0).integers(0, 500, 5000) * 1.0
    for pieces in (1, 7, 400):
        largest, count = critical_values.largest_values(np.array_split(values, pieces), 60)
        assert (largest.tolist(), count) == (sorted(values)[::-1][:60], 5000)


def assert_errors_are_honest(estimates):
    """The standard errors reported match the spread of estimates over repeated studies."""
    values, errors = np.array([(e.estimate.item(), e.mcse.item()) for e in estimates]).T
    ratio = np.sqrt(np.mean(errors**2)) / values.std(ddof=1)
    assert abs(ratio - 1) < Z / math.sqrt(2 * len(values))


@pytest.mark.slow
def test_standard_errors_include_the_critical_values_own():
    """Here the null's error is more than twice the trials', so leaving it out would fail."""
    rng = np.random.default_rng(1)
    powers, criticals, differences = [], [], []
    for _ in range(300):
        shared, shared_trials = rng.normal(size=999), rng.normal(1.7, size=1500)
        nulls = [shared + 0.3 * rng.normal(size=999) for _ in range(2)]
        statistics = [shared_trials + 0.3 * rng.normal(size=1500) for _ in nulls]
        first = Test(statistics[0], nulls[0])
        criticals.append(first.critical)
        powers.append(with_errors(first.power))
        differences.append(compared(statistics, nulls))
    for estimates in (powers, criticals, differences):
        assert_errors_are_honest(estimates)


def alike(rng, size, mean, correlation):
    """Two statistics with one distribution."""
    own = math.sqrt(1 - correlation) * rng.normal(size=(2, size))
    return mean + math.sqrt(correlation) * rng.normal(size=size) + own


@pytest.mark.slow
@pytest.mark.parametrize("correlation", the_rest_long([0.7, 0.97, 0]))
@pytest.mark.parametrize(
    ("trials", "nulls"),
    [(5000, 999), (40, 999), pytest.param(1000, 99, marks=pytest.mark.long)],
)
@pytest.mark.parametrize("step", [1e-6, 0.2, 0.8])
def test_equal_methods_are_called_different_no_more_often_than_the_level(
    correlation, trials, nulls, step
):
    """With steps, the worst case: the 5% point lies just between two values of the statistic."""
    rng, studies, edge = np.random.default_rng(3), 300, stats.norm.isf(0.05)
    found = []
    for _ in range(studies):
        drawn = (alike(rng, *each, correlation) for each in ((trials, 1.7), (nulls, 0)))
        found.append(compared(*(np.floor((each - edge) / step) for each in drawn)))
    allowed = 0.05 + Z * math.sqrt(0.05 * 0.95 / studies)
    assert np.mean([each.p_value <= 0.05 for each in found]) <= allowed
    assert np.mean([(each.lower > 0) | (each.upper < 0) for each in found]) <= allowed
    assert np.mean([abs(each.estimate) > 1.96 * each.mcse for each in found]) <= allowed


@pytest.mark.slow
def test_the_interval_covers_a_real_difference_and_is_not_much_too_wide():
    rng, studies, gain = np.random.default_rng(4), 400, np.array([[0.2], [0]])
    true = -np.diff(stats.norm.cdf(1.7 + gain[:, 0] - stats.norm.isf(0.05))).item()
    found = [
        compared(alike(rng, 2000, 1.7, 0.7) + gain, alike(rng, 1999, 0, 0.7))
        for _ in range(studies)
    ]
    missed = np.mean([(each.lower > true) | (each.upper < true) for each in found])
    assert missed <= 0.05 + Z * math.sqrt(0.05 * 0.95 / studies)
    width = np.mean([each.upper - each.lower for each in found])
    ideal = 2 * 1.96 * np.std([each.estimate for each in found])
    assert width / ideal < 1 + Z / math.sqrt(2 * studies)


def test_detection_map_errors_include_the_critical_values_own():
    class FarTail:
        """A region that is detected only when the statistic is extreme."""

        def __init__(self, statistic):
            self.inside = statistic > 2.1

        def coverage(self, chosen):
            return np.array([self.inside[chosen].sum()], float)

    rng = np.random.default_rng(2)
    estimates = []
    for _ in range(600):
        null = rng.normal(size=4000)
        critical = critical_values.monte_carlo([null], [0.05], 4000)
        estimates.append(bias.by_region([(null, FarTail(null))], critical, 1))
    assert_errors_are_honest(estimates)


@cache
def by_hand(results, method, alpha=0.05):
    """Each trial's (l, s), or (0, 0) if it does not reject."""
    scenario, limits = results.scenarios[0], []
    totals = results.table("critical-values", where={"method": method}).cases.unique()
    for total in totals:
        null = results.replicates(method, cases=total).statistic.values[:, 0]
        limits.append(np.sort(null)[-int(alpha * (null.size + 1))])
    trials = results.replicates(method, "hot", regions=True).isel(rank=0)
    rejected = trials.statistic > np.interp(trials.total, totals, limits) + 1e-9
    found = trials.detected & rejected
    return found.sum("region").values, found.sel(region=list(scenario.clusters[0].regions)).sum(
        "region"
    ).values


def weight(length, s, minus, plus):
    if length == 0:
        return 0.0
    return math.sqrt((1 - min(minus * (5 - s), 1)) * (1 - min(plus * (length - s), 1)))


@pytest.mark.parametrize("method", ["circular", "flexible"])
@pytest.mark.parametrize("alpha", [0.05, 0.01])
def test_every_measure_equals_a_plain_loop_over_the_replicates(small_results, method, alpha):
    results = small_results
    length, s = by_hand(results, method, alpha)

    def ours(measure, /, **labels):
        return measure.estimate.sel({"method": method, "alpha": alpha} | labels).item()

    def mean_weight(minus, plus):
        return np.mean([weight(*pair, minus, plus) for pair in zip(length, s, strict=True)])

    rejected = length > 0
    assert 0.1 < rejected.mean() < 0.9
    prior = stats.beta(2, 3).pdf
    ratios = np.linspace(0, 1, 801)
    profile = np.array([mean_weight(0.2, 0.2 * r) for r in ratios])
    expected = [
        (ours(results.power()), rejected.mean()),
        (ours(results.power_distribution(), l=5, s=5), np.mean((length == 5) & (s == 5))),
        (ours(results.power_distribution(margin="l"), l=3), np.mean(length == 3)),
        (ours(results.power_distribution(margin="s"), s=4), np.mean(s == 4)),
        (ours(results.extended_power(0.3, 0.1)), mean_weight(0.3, 0.1)),
        (ours(results.profile(), r=0.5), mean_weight(0.2, 0.1)),
        (
            ours(results.expected_cost(cost_minus=2, cost_plus=0.5)),
            np.mean(2 * (5 - s) + 0.5 * (length - s)),
        ),
        (ours(results.accuracy(), measure="sensitivity"), np.mean(s / 5)),
        (ours(results.accuracy(), measure="sensitivity-given-rejection"), np.mean(s[rejected] / 5)),
        (ours(results.accuracy(), measure="ppv"), np.mean(s[rejected] / length[rejected])),
        (ours(results.false_rejection()), np.mean(rejected & (s == 0))),
        (ours(results.measure("located-power")), np.mean(s > 0)),
    ]
    for found, plain in expected:
        assert found == pytest.approx(plain, abs=1e-12)
    # The trapezoid rule errs by about step^1.5 at each square-root corner.
    area = pytest.approx(integrate.trapezoid(profile, ratios), abs=5e-5)
    under_prior = pytest.approx(integrate.trapezoid(profile * prior(ratios), ratios), abs=5e-5)
    assert ours(results.profile_area()) == area
    assert ours(results.profile_area(prior=(2, 3))) == under_prior
    assert ours(results.profile_area(prior=prior)) == under_prior


def test_the_distribution_sums_to_the_power(small_results):
    summed = small_results.power_distribution().estimate.sum(["l", "s"])
    xr.testing.assert_allclose(summed, small_results.power().estimate)


def test_comparison_counts_discordant_trials_and_is_no_bolder_than_mcnemars_test(small_results):
    one, other = (by_hand(small_results, method)[0] > 0 for method in ("circular", "flexible"))
    wins, losses = int((one & ~other).sum()), int((other & ~one).sum())
    row = small_results.table("comparison").iloc[0]
    assert (row.only_method, row.only_versus) == (wins, losses)
    assert row.estimate == pytest.approx(one.mean() - other.mean())
    assert row.p_value >= stats.binomtest(wins, wins + losses).pvalue - 1e-12
    assert row.p_value >= 2 * stats.norm.sf(abs(row.estimate) / row.mcse)


CIRCULAR = {"method": "circular", "cases": 90}


def test_bias_maps_equal_plain_means(small_results):
    null = small_results.replicates("circular", cases=90, regions=True).isel(rank=0)
    alarms = null.statistic > np.sort(null.statistic)[-10] + 1e-9
    detection = null.detected[alarms].mean("replicate").values
    ours = small_results.detection_map().sel(CIRCULAR | {"alpha": 0.05})
    assert ours.estimate.values == pytest.approx(detection)
    selection = small_results.selection_map().sel(CIRCULAR)
    assert selection.estimate.values == pytest.approx(null.detected.mean("replicate").values)

    summary = small_results.measure("detection-summary").sel(CIRCULAR | {"alpha": 0.05})
    interior = np.zeros((5, 6), bool)
    interior[1:-1, 1:-1] = True
    assert summary.estimate.sel(group="interior") == pytest.approx(
        detection[interior.ravel()].mean()
    )
    assert summary.estimate.sel(group="edge") == pytest.approx(detection[~interior.ravel()].mean())
    fewest = ours.multiplicity.values <= np.quantile(ours.multiplicity, 0.25)
    assert summary.estimate.sel(group="quartile 1") == pytest.approx(detection[fewest].mean())


def test_a_new_alpha_needs_no_simulation(small_results):
    power = small_results.at_alpha(0.2).power().estimate.sel({"method": "circular", "alpha": 0.2})
    assert power.item() == pytest.approx(np.mean(by_hand(small_results, "circular", 0.2)[0] > 0))
    with pytest.raises(InputError, match="199 null replicates"):
        small_results.at_alpha(0.001).power()
