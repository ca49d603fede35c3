"""Every built-in passes its battery, and each check catches the fault that it is for."""

import itertools

import numpy as np
import pytest

import scanlab
from scanlab.generators.registry import GENERATORS
from scanlab.methods.registry import ADAPTIVE_WINDOWS
from scanlab.results.registry import MEASURES
from tests.generators.test_in_studies import wandering
from tests.helpers import OTHER_TESTS, OVER_CIRCLES
from tests.methods.test_plugins import own_rule, spread, together

HOT = {"centre": "15", "size": 3, "relative_risk": 2}
ANYWHERE = {"centres": "random", "size": 3, "relative_risk": 2}
EXAMPLES = {
    "hot-spot": [HOT, ANYWHERE | {"within": "proportional"}, {"noise": {"sd": 0.3, "range": 2}}],
    "decay": [place | {"decay": "gaussian", "scale": 1} for place in (HOT, ANYWHERE)],
    "risks": [{"risks": np.linspace(0, 2, 36), "noise": {"sd": 0.2}}],
    "datasets": [{"datasets": np.ones((5, 36))}],
    "function": [wandering],
}


@pytest.mark.parametrize("name", GENERATORS)
def test_generators(name):
    assert all(len(scanlab.check_generator(each)) >= 3 for each in EXAMPLES[name])


@pytest.mark.parametrize(
    "method",
    [
        *({"statistic": name, "max_radius": 2.0} for name in OVER_CIRCLES),
        *({"window": name} for name in ADAPTIVE_WINDOWS),
        *OTHER_TESTS.values(),
        {"secondary": "gini", "nested_replicates": 19},
        {"statistic": "restricted", "window": "flexible", "max_regions": 5},
        {"direction": "low", "secondary": "remove", "max_clusters": 2, "nested_replicates": 19},
        {"plugin": "annealing", "options": {"walks": 1, "max_regions": 3}},
        {"plugin": together, "batch": True},
        {"plugin": own_rule, "null": "none", "max_clusters": 2},
        spread,
    ],
)
def test_methods(method):
    assert len(scanlab.check_method(method)) == 4


@pytest.mark.parametrize("name", MEASURES)
def test_measures(name, full_results, wide_results):
    options = {
        "cluster-power-map": {"radius": 0.2, "relative_risk": 2},
        "risk-for-power": {"target_power": 0.5},
    }
    results = wide_results if name == "risk-for-power" else full_results
    assert len(scanlab.check_measure(name, results, **options.get(name, {}))) >= 3


def test_each_check_can_fail():
    calls, seen = itertools.count(), []

    def outside(map, rng):
        return np.random.default_rng().poisson(5, len(map)), []

    def calls_with(rng):
        seen.append(rng)
        return seen.count(rng)

    for check, subject, claim in [
        (scanlab.check_generator, lambda map, rng: ([1], []), "gives whole counts"),
        (scanlab.check_generator, outside, "same data sets again"),
        (
            scanlab.check_generator,
            lambda map, rng: ([calls_with(rng)] * 36, []),
            "chunks",
        ),
        (scanlab.check_generator, lambda map, rng: ([1] * 36, []), "another data set"),
        (scanlab.check_method, lambda map, counts, rng: 1, "outcomes that it declares"),
        (scanlab.check_method, lambda *_: (np.random.default_rng().random(), []), "same outcomes"),
        (scanlab.check_method, lambda map, counts, rng: (calls_with(rng), []), "chunks"),
        (scanlab.check_method, lambda map, counts, rng: (-counts.max(), []), "larger statistic"),
        (scanlab.check_measure, lambda trial: "much", "one estimate"),
        (scanlab.check_measure, lambda trial: next(calls), "same estimates"),
    ]:
        with pytest.raises(scanlab.CheckError, match=f"fails the check that it [^:]*{claim}"):
            check(subject)
    assert len(scanlab.check_measure(lambda trial: trial.detected.sum())) == 4


def test_the_command_checks_a_whole_study(cli):
    code, out, _ = cli("check", "gallery/corridor", "--set", "methods.elliptic.max_regions=4")
    assert (code, out.count("passes 4 checks")) == (0, 4)
