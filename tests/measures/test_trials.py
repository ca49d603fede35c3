"""Measures that see each trial, against plain loops over `trials`; and their errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import scanlab
from scanlab.checks.battery import usual_map
from tests.generators.test_in_studies import wandering
from tests.helpers import Z, run, run_here

MAP = replace(usual_map(), expected=1 + np.arange(36.0) % 7)
TWO = [{"regions": ["1", "2"], "relative_risk": 3}, {"regions": ["36"], "relative_risk": 6}]
ALTERNATIVES = {
    "hot": {"centre": "15", "size": 4, "relative_risk": 2.5},
    "two": {"clusters": TWO},
    "anywhere": {"centres": "random", "radius": 1.2, "relative_risk": 2.5},
    "own": {"generator": wandering},
    "noise": {"noise": {"sd": 0.4}},
}
METHODS = {"circular": {}, "ranked": {"max_clusters": 3, "p_value": "gumbel", "max_share": 0.2}}


@pytest.fixture(scope="module")
def results(client, tmp_path_factory):
    keys = {"cases": {"expected": 120}, "null": {"replicates": 499, "totals": [60, 120, 200]}}
    study = scanlab.Study(
        map=MAP,
        replicates=150,
        alpha=[0.1, 0.02],
        alternatives=ALTERNATIVES,
        methods=METHODS,
        **keys,
    )
    return run(study, tmp_path_factory.mktemp("trials") / "s.zarr", client)


def each_row(results, measure, **options):
    for (alternative, method, alpha), rows in results.table(measure, **options).groupby(
        ["alternative", "method", "alpha"]
    ):
        yield rows, results.trials(method, alternative, alpha=alpha), alternative


@pytest.mark.parametrize("weight", ["regions", "population", "expected"])
def test_overlap_equals_a_plain_loop(results, weight):
    of = dict(zip(MAP.ids, getattr(MAP, weight, np.ones(36)), strict=True))

    def w(regions):
        return sum(of[id] for id in regions)

    for rows, trials, _ in each_row(results, "overlap", weight=weight):
        pairs, every = (
            list(zip(map(set, trials.detected), map(set, trials.true), strict=True)),
            set(of),
        )
        plain = {
            "sensitivity": [w(d & t) / w(t) for d, t in pairs if t],
            "ppv": [w(d & t) / w(d) if d else 0 for d, t in pairs],
            "specificity": [w(every - d - t) / w(every - t) for d, t in pairs],
            "accuracy": [1 - w(d ^ t) / w(every) for d, t in pairs],
            "tanimoto": [w(d & t) / w(d | t) for d, t in pairs if d | t],
            "cumulated-tanimoto": [
                sum(w(d & t) for d, t in pairs) / sum(w(d | t) for d, t in pairs)
            ],
        }
        assert rows.measure.tolist() == list(plain)
        means = [np.mean(values) if values else np.nan for values in plain.values()]
        assert rows.estimate.tolist() == pytest.approx(means, abs=1e-12, nan_ok=True)


def test_trials_agree_with_power_and_with_their_p_values(results):
    for rows, trials, _ in each_row(results, "power"):
        assert trials.rejected.mean() == pytest.approx(rows.estimate.item())
        assert (trials.rejected == (trials.p_value <= rows.alpha.item())).all()
        assert (trials.rejected == trials.detected.map(bool)).all()
    assert results.trials("circular").equals(results.trials("circular", "null"))
    plain = results.replicates("circular", "null").statistic.values[:, 0]
    assert results.trials("circular").statistic.tolist() == plain.tolist()


def test_extended_power_follows_a_truth_that_varies(results):
    for rows, trials, _ in each_row(results, "extended-power"):
        sets = [(set(d), set(t)) for d, t in zip(trials.detected, trials.true, strict=True) if t]
        credits = [np.sqrt(len(d & t) / len(t) * max(1 - len(d - t) / len(t), 0)) for d, t in sets]
        assert (rows.estimate.item(), rows.replicates.item()) == pytest.approx(
            (np.mean(credits), len(sets))
        )


@pytest.mark.parametrize("over", [None, "method", "alternative"])
def test_a_function_gives_what_the_built_in_measures_do(results, over):
    def sensitivity(trial):
        return trial.detected[trial.true].mean() if trial.rejected and trial.true.any() else None

    rejecting = results.measure(lambda trial: trial.rejected, over=over)
    assert rejecting.sizes == results.power(over=over).sizes
    for name in ("estimate", "mcse", "replicates"):
        np.testing.assert_allclose(rejecting[name], results.power(over=over)[name], atol=1e-8)
    where = {"alternative": ["hot", "two", "anywhere", "own"]}
    ours = results.table(sensitivity, where=where, over=over)[["estimate", "mcse"]]
    built_in = results.table(
        "accuracy", where=where | {"measure": "sensitivity-given-rejection"}, over=over
    )
    np.testing.assert_allclose(ours, built_in[["estimate", "mcse"]], atol=1e-8)


def test_a_faulty_function_is_named(results):
    with pytest.raises(
        scanlab.InputError, match=r"hot, .*replicate 0: the measure <lambda> should"
    ):
        results.measure(lambda trial: trial.detected)
    with pytest.raises(ZeroDivisionError, match=r"In the measure <lambda>, on hot, .*replicate 0"):
        results.measure(lambda trial: 1 / 0)


def test_risk_bias_equals_a_plain_loop(results):
    where = {"method": "circular", "alternative": ["hot", "anywhere"]}
    expected = pd.Series(MAP.expected, MAP.ids)
    for rows, trials, alternative in each_row(results, "risk-bias", where=where):
        counts, ratios = results.counts(alternative), []
        for replicate, trial in trials.iterrows():
            if set(trial.detected) & set(trial.true):
                c, e = counts.loc[replicate, trial.detected].sum(), expected[trial.detected].sum()
                ratios.append(
                    c / e / ((counts.loc[replicate].sum() - c) / (expected.sum() - e)) / 2.5
                )
        assert (rows.estimate.item(), rows.rejections.item()) == pytest.approx(
            (np.median(ratios), len(ratios))
        )


def test_rows_show_the_risks_of_all_the_clusters(results):
    rows = results.table("power").drop_duplicates("alternative")
    assert rows.relative_risks.tolist() == ["2.5", "3, 6", "2.5", "given", "no cluster"]
    assert results.power().relative_risks.sel(alternative="two", relative_risk=3) == "3, 6"
    assert results.table("power", where={"relative_risk": 1}).alternative.unique().tolist() == [
        "own",
        "noise",
    ]


@pytest.mark.slow
def test_pages_and_figures_say_given_and_false_alarms(results):
    page, figure = results.report().read_text(), results.plot("power", where={"alternative": "own"})
    assert ">False alarms</h2>" in page and ">given</td>" in page and ">3, 6</td>" in page
    assert [tick.get_text() for tick in figure.axes[0].get_xticklabels()] == ["given"]
    assert (
        results.plot("power", where={"alternative": "noise"}).axes[0].get_ylabel() == "False alarms"
    )
    assert (
        "<td>3, 6</td>" in results._repr_html_() and results.map._repr_html_().count("<path") == 36
    )


def test_p_values_hold_their_level(client, tmp_path):
    keys = {"cases": {"expected": 400}, "null": {"replicates": 9999}, "methods": {"circular": {}}}
    results = run(
        scanlab.Study(map=usual_map(), replicates=10_000, **keys), tmp_path / "s.zarr", client
    )
    p = results.trials("circular").p_value
    for alpha in (0.01, 0.05, 0.2, 0.5):
        assert abs((p <= alpha).mean() - alpha) < Z * np.sqrt(2 * alpha * (1 - alpha) / 10_000)


@pytest.mark.parametrize(
    "seeds", [pytest.param(50, marks=pytest.mark.slow), pytest.param(400, marks=pytest.mark.long)]
)
def test_errors_match_the_spread_of_repeated_studies(tmp_path, seeds):
    keys = {"cases": {"total": 200}, "null": {"replicates": 999}, "methods": {"circular": {}}}
    keys |= {"alternatives": {"anywhere": ALTERNATIVES["anywhere"] | {"relative_risk": 2}}}
    tables = []
    for seed in range(seeds):
        results = run_here(
            scanlab.Study(map=MAP, seed=seed, replicates=600, **keys), tmp_path / f"{seed}.zarr"
        )
        measures = ["overlap", "risk-bias", "expected-cost", lambda trial: trial.p_value]
        tables.append(pd.concat(map(results.table, measures))[["estimate", "mcse"]].to_numpy())
    estimates, errors = np.transpose(tables, (2, 0, 1))
    ratio = np.sqrt((errors**2).mean(axis=0)) / estimates.std(axis=0, ddof=1)
    print(ratio.round(2))
    assert (ratio > 1 - Z / np.sqrt(2 * seeds)).all()
    # That of a mean p-value takes the null's errors as wholly correlated, and so may be larger.
    assert (ratio[:-1] < 1 + Z / np.sqrt(2 * seeds)).all()
