"""Random mixtures of generators, nulls and plugins give every table, figure and page."""

from contextlib import suppress

import numpy as np
import pytest

import scanlab
from scanlab.results.registry import MEASURES
from tests.helpers import run, small_study


def own(map, rng, true=2):
    return rng.poisson(3, len(map)), rng.choice(len(map), true, replace=False)


def top(map, counts, rng, least=0):
    return [(counts[n] + rng.random(), [n]) for n in np.flatnonzero(counts >= least)[:2]]


def overall(map, counts, rng):
    return (counts.var(), []) if counts[0] else None


def mixture(rng):
    def some(*values):
        return list(values) if rng.random() < 0.4 else values[rng.integers(len(values))]

    def few(tables):
        names = rng.permutation(list(tables))[: rng.choice([1, 1, 2, 3, 6])]
        return {str(name): tables[name] for name in names}

    place = [{"centre": "5"}, {"centres": ["2", "7"]}, {"centres": "random"}][rng.integers(3)]
    hot = place | {"size": some(1, 2), "relative_risk": some(2, 4)}
    alternatives = {
        "hot": hot | {"within": some("random", "proportional")},
        "solved": {"centre": "5", "size": 1, "local_power": some(0.6, 0.9)},
        "clinal": hot | {"decay": some("linear", "gaussian"), "scale": some(0.3, 0.6)},
        "two": {"clusters": [{"regions": id, "relative_risk": some(2, 3)} for id in "19"]},
        "noise": {"noise": {"sd": some(0, 0.4), "range": some(0.2, 1)}},
        "mapped": {"risks": rng.uniform(0.2, rng.choice([1, 3]), 9)},
        "given": {"datasets": rng.poisson(3, (12, 9))},
        "own": {"generator": own, "sweep": {"true": np.ravel(some(0, 2)).tolist()}},
    }
    methods = {
        "circular": {"max_share": some(0.3, 0.5), "null": some("conditional", "unconditional")},
        "glass": {"statistic": "glass", "calibration_replicates": 20, "p_value": "gumbel"},
        "top": {"plugin": top, "max_clusters": some(1, 2)},
        "rule": {"plugin": top, "null": "none", "options": {"least": int(rng.choice([6, 99]))}},
        "global": {"plugin": overall, "null": some("conditional", "none")},
    }
    return small_study(
        map={"name": "grid", "rows": 3, "columns": 3},
        cases=[{"expected": 20.5}, {"rate": 0.002, "model": "bernoulli"}][rng.integers(2)],
        alpha=some(0.05, 0.2),
        replicates=15,
        null={"replicates": 39} | ({"noise": {"sd": 0.2}} if rng.random() < 0.3 else {}),
        alternatives=few(alternatives) if rng.random() < 0.9 else {},
        methods=few(methods),
    )


@pytest.mark.parametrize(
    "seed",
    [pytest.param(n, marks=pytest.mark.slow if n < 1 else pytest.mark.long) for n in range(40)],
)
def test_any_mixture(client, tmp_path, seed):
    results = run(mixture(np.random.default_rng([12, seed])), tmp_path / "s.zarr", client)
    assert results.caveat is None and results.table("power").estimate.notna().all()
    assert results.report().exists() and "<table>" in results._repr_html_()
    for measure in [*MEASURES, lambda trial: trial.p_value + trial.counts.sum()]:
        with suppress(scanlab.InputError):  # which says why it does not apply
            results.measure(measure)
    for show in (results.power_distribution, results.plot, lambda: results.plot("overlap")):
        with suppress(scanlab.InputError):
            show()
