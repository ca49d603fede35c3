"""Measures against printed numbers, and against plain loops over the stored replicates."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

from scanlab import InputError
from scanlab.measures import bias, comparison, critical_values, distribution
from scanlab.measures.extended_power import extended_power
from scanlab.papers.printed import load_printed
from scanlab.papers.takahashi_tango_2006 import printed_distribution
from tests import reference
from tests.helpers import Z

PRINTED = load_printed("takahashi-tango-2006")


@pytest.mark.parametrize("row", PRINTED.tables["table-3"].rows)
def test_printed_extended_powers_follow_from_the_printed_tables(row):
    table = printed_distribution(PRINTED, row["cluster"], row["method"])
    penalties = PRINTED.tables["table-3"].value_columns
    ours = [f"{float(extended_power(table, *pair.split()).estimate):.3f}" for pair in penalties]
    assert len(ours) == 5
    assert ours == [row[pair] for pair in penalties]


def trials_of(statistic):
    ones = (("replicate", "rank"), np.ones((statistic.size, 1), int))
    variables = {"statistic": (ones[0], statistic[:, None]), "l": ones, "s": ones}
    variables["found"] = (ones[0], ones[1] > 0)
    return xr.Dataset(variables, {"replicate": range(statistic.size)}).assign(
        total=("replicate", np.ones(statistic.size))
    )


def critical_of(null, alpha):
    return critical_values.monte_carlo([null], [alpha], null.size).expand_dims(total=[1])


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.29, 0.9])
@pytest.mark.parametrize("size", [99, 100, 250])
def test_exceeding_the_critical_value_is_the_same_as_a_small_p_value(alpha, size):
    rng = np.random.default_rng(size)
    null, observed = (rng.poisson(20, n) + rng.uniform(0, 1e-10, n) for n in (size, 300))
    table = distribution.tally([trials_of(observed)], critical_of(null, alpha), 1)
    expected = np.mean([reference.p_value(value, null) <= alpha for value in observed])
    assert distribution.power(table).estimate.item() == pytest.approx(expected)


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


def test_standard_errors_include_the_critical_values_own():
    """Here the null's error is more than twice the trials', so leaving it out would fail."""
    rng = np.random.default_rng(1)
    powers, criticals, differences = [], [], []
    for _ in range(300):
        shared, shared_trials = rng.normal(size=999), rng.normal(1.7, size=1500)
        nulls = [shared + 0.3 * rng.normal(size=999) for _ in range(2)]
        both = [
            comparison.Contender(
                trials_of(shared_trials + 0.3 * rng.normal(size=1500)), critical_of(null, 0.05)
            )
            for null in nulls
        ]
        criticals.append(both[0].critical)
        powers.append(distribution.power(distribution.tally([both[0].trials], both[0].critical, 1)))
        tails = [
            np.flatnonzero(n > c.critical.estimate.item()) for n, c in zip(nulls, both, strict=True)
        ]
        linked = xr.DataArray(
            [[comparison.exceedance_correlation(*tails, 999)]], dims=("total", "alpha")
        )
        differences.append(comparison.paired_difference(*both, linked, located=False))
    for estimates in (powers, criticals, differences):
        assert_errors_are_honest(estimates)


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


def by_hand(results, method, alpha=0.05):
    """Each trial's (l, s), or (0, 0) if it does not reject."""
    scenario = results.scenarios[0]
    limits = []
    for total in scenario.null_totals:
        null = results.replicates(method, cases=total).statistic.values[:, 0]
        limits.append(np.sort(null)[-int(alpha * (null.size + 1))])
    trials = results.replicates(method, "hot", regions=True).isel(rank=0)
    rejected = trials.statistic > np.interp(trials.total, scenario.null_totals, limits) + 1e-9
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


def test_comparison_is_mcnemars_exact_test(small_results):
    one, other = (by_hand(small_results, method)[0] > 0 for method in ("circular", "flexible"))
    wins, losses = int((one & ~other).sum()), int((other & ~one).sum())
    row = small_results.table("comparison").iloc[0]
    assert (row.only_method, row.only_versus) == (wins, losses)
    assert row.estimate == pytest.approx(one.mean() - other.mean())
    assert row.p_value == pytest.approx(stats.binomtest(wins, wins + losses).pvalue)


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
