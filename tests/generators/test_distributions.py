"""Each built-in generator's counts, against the distribution that the manual states."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scanlab
from scanlab.checks.battery import usual_map
from scanlab.study.expansion import Expansion
from tests.helpers import Z, assert_fits

MAP, COUNT = usual_map(), 20_000
SHARE = MAP.baseline / MAP.baseline.sum()
DISTANCE = np.hypot(MAP.x - MAP.x[:, None], MAP.y - MAP.y[:, None])
CASES = [{"total": 200}, {"expected": 200}, {"rate": 0.01, "model": "bernoulli"}]


def source(keys, cases, map=MAP):
    study = scanlab.Study(map=map, cases=cases, alternatives={"a": keys}, methods={"c": {}})
    expansion = Expansion(study, map)
    scenario = expansion.trials()[0].scenario
    return scenario, expansion.source(scenario)


def draw(keys, cases, count=COUNT, map=MAP):
    return source(keys, cases, map)[1].draw(range(count))


def assert_follow(counts, risks, cases, regions=(0, 14, 15, 35)):
    for region in regions:
        if "total" in cases:
            law = stats.binom(cases["total"], (SHARE * risks)[region] / (SHARE @ risks))
        elif "rate" in cases:
            law = stats.binom(MAP.population[region], cases["rate"] * risks[region])
        else:
            law = stats.poisson(cases["expected"] * SHARE[region] * risks[region])
        assert_fits(counts[:, region], law.cdf)


@pytest.mark.parametrize("cases", CASES)
@pytest.mark.parametrize(
    ("decay", "curve", "half"),
    [
        ("gaussian", lambda d: np.exp(-(d**2) / (2 * 2.5**2)), 2.5 * np.sqrt(np.log(4))),
        ("exponential", lambda d: np.exp(-d / 2.5), 2.5 * np.log(2)),
        ("linear", lambda d: np.clip(1 - d / 2.5, 0, 1), 1.25),
    ],
)
def test_decay(decay, curve, half, cases):
    keys = {"centre": "15", "decay": decay, "scale": 2.5, "relative_risk": 3}
    assert_follow(draw(keys, cases).counts, 1 + 2 * curve(DISTANCE[14]), cases)
    assert (source(keys, cases)[0].true_regions(MAP) == (DISTANCE[14] <= half)).all()
    assert (source(keys | {"radius": 2}, cases)[0].true_regions(MAP) == (DISTANCE[14] <= 2)).all()


def test_a_risk_for_each_region_in_any_form(tmp_path):
    risks = (np.arange(36) % 5 / 2).round(1)
    table = pd.DataFrame({"ID": MAP.ids, "Relative risk": risks}).iloc[::-1]
    table.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    table.to_excel(tmp_path / "b.xlsx", index=False)
    np.save(tmp_path / "c.npy", risks)
    forms = [*tmp_path.iterdir(), risks.tolist(), pd.Series(risks), dict(table.to_numpy())]
    counts = draw({"risks": risks}, CASES[0]).counts
    assert_follow(counts, risks, CASES[0], (0, 1, 14, 33))
    for form in [*forms, table.set_index("ID")["Relative risk"]]:
        assert (draw({"risks": form}, CASES[0], 50).counts == counts[:50]).all()
    assert (source({"risks": risks}, CASES[0])[0].true_regions(MAP) == (risks > 1)).all()
    assert source({"risks": risks, "regions": ["4"]}, CASES[0])[0].clusters[0].regions == ("4",)


@pytest.mark.parametrize("cases", CASES)
@pytest.mark.parametrize(
    ("how", "chances"), [("random", SHARE * 0 + 1 / 36), ("random-by-population", SHARE)]
)
def test_a_random_centre(how, chances, cases):
    counts, truth = draw({"centres": how, "size": 1, "relative_risk": 3}, cases, 3 * COUNT)
    assert (truth.sum(axis=1) == 1).all()
    assert_fits(truth.argmax(axis=1), lambda at: np.append(0, chances.cumsum())[at.astype(int) + 1])
    assert_follow(counts[truth[:, 14]], 1 + 2 * (np.arange(36) == 14), cases)


def test_the_truth_and_the_risks_move_with_a_random_centre():
    nearest = np.argsort(np.argsort(DISTANCE, axis=1, kind="stable"), axis=1) < 4
    hot = source({"centres": "random", "size": 4, "relative_risk": 3}, CASES[0])[1]
    assert (hot.draw(range(300)).truth == nearest[hot.centres(range(300))]).all()
    keys = {"centres": "random", "decay": "exponential", "scale": 2, "relative_risk": 3}
    clinal = source(keys, CASES[0])[1]
    (counts, truth), centres = clinal.draw(range(3 * COUNT)), clinal.centres(range(3 * COUNT))
    assert (truth == (DISTANCE[centres] <= 2 * np.log(2))).all()
    assert_follow(counts[centres == 14], 1 + 2 * np.exp(-DISTANCE[14] / 2), CASES[0])


@pytest.mark.parametrize("cases", CASES[1:])
@pytest.mark.parametrize("reach", [{}, {"range": 2}])
def test_noisy_counts_are_a_log_normal_mixture(reach, cases):
    keys = {"regions": ["15"], "relative_risk": 2, "noise": {"sd": 0.5} | reach}
    counts, (z, weights) = draw(keys, cases).counts, np.polynomial.hermite_e.hermegauss(60)
    for region, risk in ((0, 1), (14, 2), (35, 1)):
        risks = risk * np.exp(0.5 * z - 0.125)
        if "rate" in cases:
            law = stats.binom(MAP.population[region], np.minimum(0.01 * risks, 1))
        else:
            law = stats.poisson(200 * SHARE[region] * risks)
        assert_fits(
            counts[:, region], lambda at, law=law: law.cdf(at[:, None]) @ weights / weights.sum()
        )


@pytest.mark.parametrize("reach", [None, 2])
def test_noise_has_its_stated_covariance(reach):
    """So many cases show the noise itself. Regions 1 and 2 share a point."""
    x, y = (np.append(each[1], each[1:]) for each in (MAP.x, MAP.y))
    map = scanlab.Map(ids=MAP.ids, x=x, y=y, population=np.ones(36))
    counts = draw({"noise": {"sd": 0.3, "range": reach}}, {"expected": 3.6e7}, map=map).counts
    z, distance = np.log(counts / 1e6) + 0.3**2 / 2, np.hypot(x - x[:, None], y - y[:, None])
    correlation = np.exp(-distance / reach) if reach else np.eye(36)
    # One more standard error, for the 666 comparisons.
    assert np.abs(z.mean(axis=0)).max() < (Z + 1) * 0.3 / np.sqrt(COUNT)
    error = np.sqrt((1 + correlation**2) / COUNT)
    assert (np.abs(z.T @ z / COUNT / 0.3**2 - correlation) < (Z + 1) * error).all()


def test_noise_with_a_fixed_total_against_a_plain_twin():
    rng, counts = (
        np.random.default_rng(1),
        draw({"noise": {"sd": 0.6, "range": 3}}, CASES[0]).counts,
    )
    weights = SHARE * np.exp(
        rng.multivariate_normal(np.zeros(36), 0.36 * np.exp(-DISTANCE / 3), COUNT)
    )
    plain = rng.multinomial(200, weights / weights.sum(axis=1, keepdims=True))
    assert (counts.sum(axis=1) == 200).all()
    for summary in (lambda c: c[:, 7], lambda c: c[:, :12].sum(1), lambda c: c.max(1)):
        assert stats.ks_2samp(summary(counts), summary(plain)).pvalue > 2 * stats.norm.sf(Z)


def plainly_apportioned(total, people):
    parts = [total * each // sum(people) for each in people]
    order = sorted(range(len(people)), key=lambda n: -(total * people[n] % sum(people)))
    return [part + (order.index(n) < total - sum(parts)) for n, part in enumerate(parts)]


@pytest.mark.parametrize(
    "place", [{"regions": ["10", "2", "9", "30"]}, {"centres": "random", "radius": 1.2}]
)
def test_proportional_splitting(place):
    people = np.array([100.0, 300, 100] * 12)  # which makes ties
    map = scanlab.Map(ids=MAP.ids, x=MAP.x, y=MAP.y, population=people)
    scenario, made = source(place | {"relative_risk": 3, "within": "proportional"}, CASES[1], map)
    counts, truth = made.draw(range(COUNT))
    if truth is None:
        truth = np.tile(scenario.true_regions(map), (COUNT, 1))
        assert_fits((counts * truth).sum(axis=1), stats.poisson(600 * 600 / people.sum()).cdf)
        assert_fits(counts[:, 0], stats.poisson(200 * 100 / people.sum()).cdf)
    for row, inside in zip(counts[:300], truth, strict=False):
        split = plainly_apportioned(int(row[inside].sum()), people[inside].astype(int).tolist())
        assert row[inside].tolist() == split


def test_the_streams_of_the_generators_never_change():
    hot = {"centre": "15", "size": 3, "relative_risk": 2}
    tables = [
        hot | {"decay": "gaussian", "scale": 2},
        hot | {"noise": {"sd": 0.3, "range": 2}},
        hot | {"within": "proportional"},
        hot | {"centre": None, "centres": "random"},
        {"risks": np.arange(36) / 10},
    ]
    drawn = [int(draw(keys, CASES[0], 300).counts[-1] @ np.arange(36) ** 2) for keys in tables]
    assert drawn == [67249, 70993, 77877, 76847, 110650]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"decay": "gaussian", "centre": "1", "relative_risk": 2}, "decay needs a scale"),
        ({"decay": "cubic", "scale": 1}, "decay: should be 'gaussian'"),
        ({"scale": 2, "regions": "1", "relative_risk": 2}, "scale applies only with decay"),
        ({"risks": [1, 2]}, "has 2 risks, and the map 36"),
        ({"risks": {"1": 2}}, "has no risk for region '2'"),
        ({"risks": [np.nan] * 36}, "missing or infinite risk"),
        ({"risks": [0] * 36}, "no region has any risk"),
        ({"risks": [1] * 36, "within": "proportional"}, "within does not go with risks"),
        ({"centres": "random", "size": 2, "local_power": 0.9}, "only to a plain hot spot"),
        ({"centres": "random", "size": 99, "relative_risk": 2}, "size is 99"),
        ({"noise": {"sd": -1}}, "noise.sd: should be greater"),
        ({"noise": {"sd": 1, "rang": 2}}, "Did you mean 'range'"),
        ({"noise": {"sd": 1}, "relative_risk": 2}, "give a cluster as"),
        ({"datasets": np.ones((2, 35))}, "datasets: has 35 columns"),
        ({"datasets": np.full((2, 36), 0.5)}, "not a whole number"),
        ({"generator": lambda map: 1}, r"cannot be called with \(map, rng\)"),
        ({"generator": "nowhere.py:f"}, "nowhere.py"),
        ({"generator": len, "noise": {"sd": 1}}, "noise does not go with generator"),
    ],
)
def test_what_makes_no_sense_is_refused(keys, message):
    with pytest.raises(scanlab.InputError, match=f"alternatives.a.*{message}"):
        source(keys, CASES[0])
