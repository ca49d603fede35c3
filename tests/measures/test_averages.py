"""Means over a sweep: against plain loops, and against the spread of repeated studies."""

import math

import numpy as np
import pandas as pd
import pytest

from scanlab.results.registry import MEASURES
from tests.helpers import Z, run_here, wide_study

MEANS = [name for name, measure in MEASURES.items() if measure.is_mean_of_trials]


@pytest.mark.parametrize("over", [["centre"], ["max_share", "size"]])
@pytest.mark.parametrize("measure", [name for name in MEANS if name != "type-i-error"])
def test_a_mean_is_that_of_its_rows(wide_results, measure, over):
    where = {"method": "circular", "relative_risk": 4, "alternative": "all"}
    where |= {"versus": "flexible"} if measure == "comparison" else {}
    rows, means = (wide_results.table(measure, where=where, over=each) for each in (None, over))
    keys = [key for key in wide_results.keys_of(measure) if key not in over]
    sums = rows.groupby(keys, dropna=False).estimate.sum().rename("sum").reset_index()
    both = means.merge(sums, on=keys)
    assert len(both) == len(means) == len(sums)
    assert (both.estimate * both.averaged).tolist() == pytest.approx(both["sum"].tolist())
    assert (means.mcse <= rows.mcse.max() + 1e-12).all()


def test_a_difference_over_a_methods_key_is_that_of_the_mean_powers(wide_results):
    where = {"size": 2, "relative_risk": 2, "method": "circular"}
    power = wide_results.table("power", where=where, over="centre").estimate
    where |= {"versus": "circular"}
    against_each = wide_results.table("comparison", where=where, over=["centre", "max_share"])
    against_each = against_each.sort_values("versus_max_share")
    assert against_each.estimate.tolist() == pytest.approx((power.mean() - power).tolist())
    over = ["centre", "max_share", "versus_max_share"]
    (itself,) = wide_results.table("comparison", where=where, over=over).itertuples()
    assert (itself.estimate, itself.mcse, itself.p_value) == pytest.approx((0, 0, 1), abs=1e-7)


def test_centres_with_the_same_regions_count_as_one_sample(wide_results):
    """The twins "a" and "b" are each other's nearest."""
    where = {"centre": ["a", "b"], "size": 2}
    for measure in ("power", "accuracy", "comparison"):
        rows = wide_results.table(measure, where=where | {"centre": "a"})
        means = wide_results.table(measure, where=where, over="centre")
        columns = ["estimate", "mcse", "replicates"]
        pd.testing.assert_frame_equal(means[columns], rows[columns], atol=1e-9)
        assert (means.averaged == 2).all()


def test_the_error_of_a_mean_is_that_of_a_plain_loop(wide_results):
    """Over twin centres, a third, and two methods."""
    centres, shares = ["a", "b", "h"], [0.2, 0.5]
    where = {"size": 2, "relative_risk": 2}
    rejects, shifts, alarms = [], [], []
    for share in shares:
        null = wide_results.replicates("circular", where={"max_share": share}).statistic.values[
            :, 0
        ]
        # The 20th largest of 399, and those two standard errors, or 9 places, either side.
        value, lower, upper = np.sort(null)[[-20, -29, -11]] + 1e-9
        chosen = [where | {"centre": centre, "max_share": share} for centre in centres]
        trials = [wide_results.replicates("circular", "all", where=each) for each in chosen]
        trials = np.array([each.statistic.values[:, 0] for each in trials])
        rejects.append(trials > value)
        shifts.append(
            np.mean((trials > lower) & (trials <= upper)) / 2 * math.sqrt(399 * 0.0475) / 18
        )
        alarms.append(null > value)
    by_centre = np.sum(rejects, axis=0) / 6
    of_trials = (by_centre[:2].sum(axis=0).var() + by_centre[2].var()) / 200
    of_nulls = shifts @ np.corrcoef(alarms) @ shifts
    where |= {"centre": centres, "max_share": shares}
    (mean,) = wide_results.table("power", where=where, over=["centre", "max_share"]).itertuples()
    assert (mean.averaged, mean.replicates) == (6, 400)
    assert mean.estimate == pytest.approx(np.mean(rejects))
    assert mean.mcse == pytest.approx(math.sqrt(of_trials + of_nulls))


@pytest.mark.long
def test_the_errors_of_means_match_their_spread_over_studies(tmp_path):
    """Each mean is ruled by something that its terms share, and plain pooling would fail."""
    where = {"size": 2, "relative_risk": 2}
    asked = {
        "one null": ("power", ["centre", "size", "relative_risk"], {"max_share": 0.5}),
        "twin centres": ("power", ["centre"], where | {"centre": ["a", "b"], "max_share": 0.5}),
        "methods": ("power", ["method", "max_share"], where | {"centre": "h"}),
        "everything": ("power", ["centre", "method", "max_share"], where),
        "a ratio": (
            "accuracy",
            ["centre", "max_share"],
            where | {"measure": "ppv", "method": "circular"},
        ),
        "a difference": (
            "comparison",
            ["centre"],
            where | {"max_share": 0.2, "versus": "flexible"},
        ),
    }
    found, studies = {name: [] for name in asked}, 240
    for seed in range(studies):
        results = run_here(
            wide_study(seed=seed, null={"replicates": 1999}), tmp_path / f"{seed}.zarr"
        )
        for name, (measure, over, where) in asked.items():
            (row,) = results.table(measure, where=where, over=over).itertuples()
            found[name].append((row.estimate, row.mcse))
    for name, pairs in found.items():
        estimates, errors = np.transpose(pairs)
        ratio = np.sqrt(np.mean(errors**2)) / estimates.std(ddof=1)
        assert abs(ratio - 1) < Z / math.sqrt(2 * studies), name
