"""Gini clusters."""

from dataclasses import replace

import numpy as np
import pytest

import scanlab
from scanlab.methods.secondary.gini import Gini
from tests.helpers import (
    as_sets,
    catalogue_map,
    grid,
    make_method,
    random_map,
    run_here,
    small_study,
)
from tests.methods import twins


@pytest.mark.parametrize("seed", range(20))
def test_they_equal_their_definition(seed):
    rng = np.random.default_rng([7, seed])
    map, shares = random_map(rng, 16), [0.05, 0.1, 0.2, 0.3]
    counts = rng.poisson(200 * map.baseline / map.baseline.sum() * rng.gamma(2, size=16))
    method = make_method(map, secondary="gini", gini_shares=shares, max_share=0.45)
    choice = Gini(method).choose(counts, lambda scores: scores > 2)
    marked = zip(choice.clusters, choice.is_gini, strict=True)
    found = as_sets([cluster.members for cluster, is_gini in marked if is_gini])
    assert found == twins.gini_clusters(map, counts.tolist(), 2, shares)


def test_satscans_values(caplog):
    methods = {"gini": {"secondary": "gini"}, "both": {"secondary": "gini", "hierarchical": True}}
    study = scanlab.Study(map=catalogue_map("northeast"), methods=methods)
    rows = dict(list(scanlab.detect(study).groupby("method")))
    assert "largest, at 0.041068, with zones up to 10%" in caplog.text
    assert rows["gini"].gini.tolist() == [True] * 8
    assert rows["both"].query("gini").regions.tolist() == rows["gini"].regions.tolist()
    assert rows["both"].statistic.is_monotonic_decreasing
    assert len(rows["both"]) > 8


def test_in_a_study_they_part_what_the_scan_joins_and_leave_its_power(tmp_path):
    towns = [{"regions": [id], "relative_risk": 4} for id in ("14", "16")]
    methods = {"scan": {"max_clusters": 10}, "gini": {"secondary": "gini"}}
    study = small_study(
        alternatives={"two": {"clusters": towns}}, methods=methods, cases={"total": 300}
    )
    run_here(study, tmp_path / "s.zarr")
    longer = study.model_copy(update={"null": study.null.model_copy(update={"replicates": 299})})
    results = run_here(longer, tmp_path / "s.zarr")
    for alternative in ("two", None):
        scan, gini = (results.trials(name, alternative) for name in methods)
        assert scan.p_value.equals(gini.p_value)
    counts = results.counts("two", replicates=[0]).to_numpy()[0] * 1.0
    rows = scanlab.detect(small_study(map=replace(grid(5, 6), cases=counts), methods=methods))
    chosen = {id for ids in rows.query("method == 'gini'").regions for id in ids}
    assert set(results.trials("gini", "two").detected[0]) == chosen
    scan, gini = results.table("overlap", where={"measure": "ppv"}).estimate
    assert gini >= scan


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"secondary": "gini", "window": "subset"}, "only to statistic 'scan', with circles"),
        ({"secondary": "gini", "statistic": "blass"}, "only to statistic 'scan', with circles"),
        ({"secondary": "gini", "max_clusters": 1}, "max_clusters above 1"),
        ({"hierarchical": True}, "applies only to secondary = 'gini'"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(scanlab.InputError, match=message):
        small_study(methods={"m": keys})
