"""GLASS's errors include its calibration's: whole studies are repeated, each with its own."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, chi2

import scanlab
from scanlab.results import calibration_error
from scanlab.results.calibration_error import _Resampling
from scanlab.results.evidence import Evidence
from scanlab.results.refitting import Refits
from scanlab.store.nodes import Nodes
from tests.helpers import grid, run_here

PEOPLE = np.random.default_rng(0).lognormal(6, 0.5, 25).round()
CASES = np.random.default_rng(1).multinomial(200, PEOPLE / PEOPLE.sum()) + 7 * (np.arange(25) == 7)
MAP = replace(grid(5, 5), population=PEOPLE, cases=CASES.astype(float))
GLASS = {"statistic": "glass", "max_regions": 5, "calibration_replicates": 100}
RARE = 1e-3  # the chance that one check fails by bad luck


def study(seed=0, **changes):
    keys = {
        "seed": seed,
        "replicates": 2000,
        "map": MAP,
        "cases": {"total": 200},
        "null": {"replicates": 3999},
        "alternatives": {"hot": {"centre": MAP.ids[7], "size": 5, "relative_risk": [1.6, 2.2]}},
        "methods": {"glass": GLASS, "scan": {"max_regions": 5}},
    }
    return scanlab.Study(**keys | changes)


def every_kind_of_error(seed, folder):
    results = run_here(study(seed), folder / f"{seed}.zarr")
    glass, weak = {"method": "glass"}, {"method": "glass", "relative_risk": 1.6}
    observed = study(seed, cases=None, alternatives={}, methods={"glass": GLASS})
    tables = {
        "power": results.table("power", where=weak),
        "mean power": results.table("power", where=glass, over="relative_risk").tail(1),
        "sensitivity": results.table("overlap", where=weak | {"measure": "sensitivity"}),
        "comparison": results.table("comparison", where={"relative_risk": 1.6}, interval=True),
        "critical value": results.table("critical-values", where=glass),
        "exact power": results.table("cluster-power", where=weak),
        "selection": results.table("selection-summary", where=glass),
        "detection": results.table("detection-summary", where=glass),
        "p-value": scanlab.detect(observed).rename(columns={"p_value": "estimate"}),
    }
    return pd.concat({name: rows.head(1) for name, rows in tables.items()}).droplevel(1)


@pytest.mark.long
@pytest.mark.parametrize("searched", [50_000, 1])
def test_errors_hold_their_level_over_independent_studies(tmp_path, monkeypatch, searched):
    monkeypatch.setattr(calibration_error, "_SEARCHED", searched)
    studies = 60
    rows = pd.concat([every_kind_of_error(seed, tmp_path) for seed in range(studies)])
    by_measure = rows.groupby(level=0)
    ratio = by_measure.estimate.var() / (rows.mcse**2).groupby(level=0).mean()
    misses = abs(rows.estimate - by_measure.estimate.transform("mean")) > 1.96 * rows.mcse
    least, most = chi2.ppf([RARE, 1 - RARE], studies - 1) / (studies - 1)
    # The errors are widened, and count some of the trials' twice: by up to a quarter in all.
    assert ratio.between(least / 1.25**2, most).all(), ratio
    assert (misses.groupby(level=0).sum() <= binom.isf(RARE, studies, 0.05)).all()
    compared = rows.loc["comparison"]
    truth = compared.estimate.mean()
    outside = (truth < compared.lower) | (compared.upper < truth)
    assert outside.sum() <= binom.isf(RARE, studies, 0.05)


@pytest.mark.slow
def test_the_error_of_power_is_its_spread_over_studies_and_would_not_be_without(tmp_path):
    """With so few calibration replicates, nearly all the error is theirs."""
    few, studies = {"glass": GLASS | {"calibration_replicates": 40}}, 20
    changes = {"methods": few, "replicates": 8000, "null": {"replicates": 19_999}}
    rows = pd.concat(
        run_here(study(seed, **changes), tmp_path / f"{seed}.zarr").table(
            "power", where={"relative_risk": 1.6}
        )
        for seed in range(studies)
    )
    least, most = chi2.ppf([RARE, 1 - RARE], studies - 1) / (studies - 1)
    assert least < rows.estimate.var() / (rows.mcse**2).mean() < most
    assert rows.estimate.var() / (2 * 0.25 / 8000) > most  # twice the most that trials could give


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    methods = {"glass": GLASS, "two": GLASS | {"max_clusters": 2}, "scan": {"max_regions": 5}}
    small = study(methods=methods, replicates=40, null={"replicates": 199})
    return run_here(small, tmp_path_factory.mktemp("glass") / "s.zarr")


def test_a_refit_is_the_fit_to_a_resampled_calibration(results):
    evidence = Evidence(Nodes(results.store))
    entry = evidence.ledger.entry(evidence.ledger.with_role("trial")[0])
    glass = Refits(evidence, entry, 1).original
    times = np.random.default_rng(0).multinomial(100, np.full(100, 0.01))
    drawn = {"local_maximum": glass.setting.calibration["local_maximum"].repeat(times, axis=0)}
    plain = type(glass)(replace(glass.setting, calibration=drawn)).adjustment
    np.testing.assert_allclose(glass.refits(times[None] * 1.0)[:, 0], plain[:2], rtol=1e-5)


def test_a_moved_statistic_is_the_refitted_one_wherever_its_zone_stays(results):
    evidence = Evidence(Nodes(results.store))
    entry = evidence.ledger.entry(evidence.ledger.with_role("null")[0])
    resampling, counts = _Resampling.of(evidence), results.counts().to_numpy()
    scores, steps = resampling.refits(entry).method(3).search.maxima(counts)
    ((_, in_place),) = resampling.in_place[3].reader.outcomes(entry.number)
    ((_, searched),) = resampling.searching[3].reader.outcomes(entry.number)
    stays = in_place["zone"][:, 0] == steps
    assert 0.5 < stays.mean() < 1
    assert (searched["zone"][:, 0] == steps).all()
    np.testing.assert_allclose(in_place["statistic"][stays, 0], scores[stays], atol=1e-9)


@pytest.mark.parametrize("measure", ["power", "overlap", "selection-map", "critical-values"])
def test_only_the_errors_of_glass_grow(results, monkeypatch, measure):
    whole = results.table(measure)
    monkeypatch.setattr(calibration_error, "_WIDENING", 0)
    plain = results.table(measure)
    pd.testing.assert_frame_equal(whole.drop(columns="mcse"), plain.drop(columns="mcse"))
    gain = (whole.mcse - plain.mcse).groupby(whole.method)
    assert gain.min().min() >= 0
    assert (gain.max() > 0).to_dict() == {"glass": True, "scan": False, "two": True}


def test_a_rows_error_does_not_depend_on_the_others_asked_for(results):
    whole = results.table("overlap").query("method == 'glass' and relative_risk == 2.2")
    where = {"method": "glass", "relative_risk": 2.2}
    alone = scanlab.open(results.store).table("overlap", where=where)
    assert alone.mcse.tolist() == pytest.approx(whole.mcse.tolist())


def test_a_comparisons_interval_and_test_widen_together(results):
    rows = results.table("comparison", interval=True)
    assert (rows.upper - rows.estimate >= 1.959 * rows.mcse).all()
    normal = [
        math.erfc(1.959964 * z / math.sqrt(2))
        for z in abs(rows.estimate) / (rows.upper - rows.estimate)
    ]
    assert (rows.p_value >= np.array(normal) - 1e-6).all()
    assert "upper" not in results.table("comparison")


def test_a_plan_enlarges_the_calibration_as_it_does_the_trials(results):
    plan = results.table("replicates-needed", target_se=0.01).set_index("method")
    glass = plan.loc["glass"]
    assert (glass.calibration_replicates / 100).tolist() == pytest.approx(glass.estimate / 40, 0.01)
    assert (plan.calibration_replicates["scan"] == 0).all()
    assert "calibration_replicates" in results.replicates_needed(0.01)


def test_a_store_with_an_unfinished_calibration_gives_the_other_methods(tmp_path):
    small = study(replicates=20, null={"replicates": 99})
    store = Path(run_here(small, tmp_path / "s.zarr").store)
    ledger = Evidence(Nodes(str(store))).ledger
    for series in ledger.series:
        if ledger.methods[series.method].name == "glass":
            for chunks in (store / series.group).glob("*/c.*"):
                chunks.unlink()
    rows = scanlab.open(store).table("detection-map")
    assert rows.estimate.notna().groupby(rows.method).mean().to_dict() == {"glass": 0, "scan": 1}
    assert "unfinished" in scanlab.open(store).report().read_text()
