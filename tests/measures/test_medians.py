"""The error of a median holds its level, also where counts give few distinct values."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scanlab
from scanlab.measures import critical_values, medians
from scanlab.measures.estimates import NO_SPREAD
from tests.helpers import Z, grid, run_here


def median_of_rejections(trials, null):
    critical = critical_values.monte_carlo([null], [0.05], null.size)
    limits = (critical.estimate, critical.lower, critical.upper)
    usual, *moved = (np.sort(trials[trials > limit]) for limit in limits)
    return medians._estimate(usual, moved, critical.span.item())


def assert_covers(estimates, errors, true):
    missed = np.mean(np.abs(estimates - true) > 1.96 * errors * (1 + 1e-9))
    assert missed <= 0.05 + Z * math.sqrt(0.05 * 0.95 / len(estimates))


@pytest.mark.parametrize("step", [1e-9, 0.02, 0.1, 0.3, 1])
@pytest.mark.parametrize("offset", [0, 0.3, 0.7])
def test_the_interval_covers_the_median_however_coarse_the_values(step, offset):
    """With no offset, the 5% point lies just between two values of the statistic."""
    rng, edge = np.random.default_rng(5), stats.norm.isf(0.05) + offset * step

    def rounded(values):
        return np.floor((values - edge) / step) * step + 10

    # The trials that reject are those above the step that holds the null's 5% point.
    least = edge + step * math.ceil(-offset)
    true = rounded(stats.norm.isf(stats.norm.sf(least, 2) / 2, 2))
    found = [
        median_of_rejections(rounded(rng.normal(2, size=1000)), rounded(rng.normal(size=999)))
        for _ in range(400)
    ]
    estimates, errors = np.transpose(found)
    assert (errors > 0).all()
    assert_covers(estimates, errors, true)
    if step < 0.01:
        assert abs(np.sqrt(np.mean(errors**2)) / estimates.std() - 1) < Z / math.sqrt(2 * 400)


def one_county(seed, replicates, risk=14.6, nulls=999):
    """A small region at a high risk, so that the cluster found is nearly always that region."""
    places = grid(4, 4)
    people = np.where(np.arange(16) == 5, 40.0, 1000.0)
    return scanlab.Study(
        map=scanlab.Map(ids=places.ids, x=places.x, y=places.y, population=people),
        seed=seed,
        replicates=replicates,
        cases={"total": 300},
        null={"replicates": nulls},
        alternatives={"county": {"regions": ["6"], "relative_risk": risk}},
        methods={"circular": {}},
    )


def test_a_median_of_tied_values_has_an_error_and_an_error_of_zero_has_a_note(tmp_path, caplog):
    results = run_here(one_county(0, 20_000, risk=16), tmp_path / "s.zarr")
    assert 0 < results.table("risk-bias").mcse.item() < 0.05 and NO_SPREAD not in caplog.text
    certain = run_here(one_county(0, 50, risk=200), tmp_path / "certain.zarr")
    assert certain.table("power").mcse.item() == 0 and NO_SPREAD in caplog.text


@pytest.mark.parametrize(
    "seeds", [pytest.param(60, marks=pytest.mark.slow), pytest.param(400, marks=pytest.mark.long)]
)
def test_whole_studies_cover_the_risk_bias_of_one_county(tmp_path, seeds):
    large = one_county(seeds, 400_000, nulls=99_999)
    true = run_here(large, tmp_path / "large.zarr").table("risk-bias").estimate.item()
    rows = pd.concat(
        run_here(one_county(seed, 1000), tmp_path / f"{seed}.zarr").table("risk-bias")
        for seed in range(seeds)
    )
    assert (rows.mcse > 0).all()
    assert_covers(rows.estimate, rows.mcse, true)
