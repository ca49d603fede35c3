"""Generators in whole studies: their nulls, their stores, and their faults."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import scanlab
from tests import reference
from tests.helpers import Z, catalogue_map, file_times, run, small_study, stored_outcomes

HOT = {"centre": "15", "size": 3, "relative_risk": 2.5}
QUICK = {"replicates": 60, "null": {"replicates": 39}, "methods": {"circular": {}}}


def wandering(map, rng, mean=3.0):
    true = rng.choice(len(map), rng.integers(0, 4), replace=False)
    return rng.poisson(mean * (1 + 2 * np.isin(np.arange(len(map)), true))), true


def twins(map, rng, total):
    return 2 * rng.multinomial(total // 2, map.baseline / map.baseline.sum()), []


EVERY = {
    "clinal": HOT | {"decay": "linear", "scale": [0.3, 0.5]},
    "mapped": {"risks": np.linspace(0.5, 2, 30)},
    "anywhere": {"centres": "random", "size": 3, "relative_risk": 3},
    "noisy": {"noise": {"sd": [0, 0.4], "range": 0.3}},
    "split": HOT | {"within": ["random", "proportional"]},
    "own": {"generator": wandering, "sweep": {"mean": np.array([1, 2.5])}},
    "array": {"datasets": np.random.default_rng(0).poisson(1, (70, 30))},
}


@pytest.mark.slow
def test_no_generator_depends_on_chunks_shards_or_the_order_of_runs(client, tmp_path):
    keys = QUICK | {"alternatives": EVERY, "cases": {"expected": 20}}
    whole = run(small_study(**keys), tmp_path / "a.zarr", client)
    run(small_study(**keys | {"replicates": 25, "chunk_size": 23}), tmp_path / "b.zarr", client)
    for shard in (2, 0, 1):
        study = small_study(chunk_size=23, **keys)
        parts = scanlab.run(study, tmp_path / "b.zarr", client, shard=(shard, 3), progress=False)
    assert parts.caveat is whole.caveat is None
    assert stored_outcomes(whole.store).items() <= stored_outcomes(parts.store).items()
    pd.testing.assert_frame_equal(whole.table("overlap"), parts.table("overlap"))
    power = whole.table("power")
    assert power.alternative.unique().tolist() == list(EVERY) and (power.replicates == 60).all()
    assert {"alternative_scale", "sd", "within", "alternative_mean"} <= set(power)
    before = file_times(whole.store)
    run(small_study(**keys), whole.store, client)
    assert file_times(whole.store) == before


def test_each_trial_of_a_generator_is_tested_at_its_own_total(client, tmp_path):
    def far_apart(map, rng):
        return rng.multinomial(rng.choice([7, 333, 5000]), np.full(30, 1 / 30)), []

    study = small_study(
        **QUICK | {"cases": None, "alternatives": {"own": {"generator": far_apart}}}
    )
    results = run(study, tmp_path / "s.zarr", client)
    assert results.scenarios[0].null_totals == (7, 333, 5000)
    trials, totals = results.trials("circular", "own"), results.counts("own").sum(axis=1)
    for total, own in trials.groupby(totals):
        null = results.replicates("circular", cases=total).statistic.values[:, 0]
        assert own.p_value.tolist() == [reference.p_value(each, null) for each in own.statistic]


@pytest.mark.slow
def test_a_store_needs_no_generator_to_be_read(client, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os\nassert 'READING' not in os.environ\n"
        "def make(map, rng):\n    return rng.poisson(2, len(map)), [map.ids[rng.integers(30)]]\n"
    )
    own = {"file": {"generator": f"{tmp_path}/mine.py:make"}, "object": {"generator": wandering}}
    results = run(small_study(**QUICK | {"alternatives": own}), tmp_path / "s.zarr", client)
    program = (
        f"import os, scanlab; os.environ['READING'] = '1'; r = scanlab.open({results.store!r})\n"
        "r.report(), r.risk_bias(), r.extended_power()\n"
        "print([int(r.counts(name).values.sum()) for name in ('file', 'object')])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    totals = [int(results.replicates("circular", name).total.sum()) for name in own]
    assert done.stdout.strip() == str(totals), done.stderr
    files = [path for path in (tmp_path / "s.zarr").rglob("*") if path.is_file()]
    assert not any(b"cloudpickle" in path.read_bytes() for path in files)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("counts[1:], []", r"the shape \(29,\)"),
        ("-counts - 1, []", "not a whole number from 0 up"),
        ("counts + 0.5, []", "not a whole number from 0 up"),
        ("counts * float('nan'), []", "not a whole number from 0 up"),
        ("counts, ['nowhere']", "'nowhere' is not on the map"),
        ("counts", r"should be \(counts, true_regions\)"),
        ("1 / 0", r"raised ZeroDivisionError.*\(line 4\)"),
    ],
)
def test_a_faulty_generator_is_named_and_the_rest_is_kept(client, tmp_path, answer, message):
    (tmp_path / "mine.py").write_text(
        "def make(map, rng, bad):\n    counts = rng.multinomial(90, [1 / 30] * 30)\n"
        "    if bad and rng.bit_generator.state['state']['key'][1] == 23:\n"
        f"        return {answer}\n    return counts, []\n"
    )
    own = {"generator": f"{tmp_path}/mine.py:make", "sweep": {"bad": [True, False]}}
    with pytest.raises(scanlab.UnfinishedError, match=message) as raised:
        run(small_study(**QUICK | {"alternatives": {"own": own}}), tmp_path / "s.zarr", client)
    assert all(
        part in str(raised.value) for part in ("own, bad true", "generator make", "replicate 23")
    )
    assert scanlab.open(tmp_path / "s.zarr").table("power").replicates.tolist() == [0, 60]


@pytest.mark.parametrize(
    ("null", "cases", "kind"),
    [
        ({"noise": {"sd": 0.4, "range": 0.3}}, {"total": 200}, "conditional"),
        ({"noise": {"sd": 0.4}}, {"expected": 200}, "conditional"),
        ({"noise": {"sd": 0.4}}, {"expected": 200}, "unconditional"),
        ({"generator": twins}, {"total": 200}, "conditional"),
        ({"generator": twins}, {"expected": 200}, "unconditional"),
    ],
)
def test_an_overdispersed_null_restores_the_level(client, tmp_path, null, cases, kind):
    keys = {"cases": cases, "replicates": 3000, "methods": {"c": {"null": kind, "max_share": 0.3}}}
    keys |= {"alternatives": {"alike": null}}
    plain = run(small_study(null={"replicates": 1999}, **keys), tmp_path / "a.zarr", client)
    fitted = run(small_study(null={"replicates": 1999} | null, **keys), tmp_path / "b.zarr", client)
    assert plain.counts("alike").equals(fitted.counts("alike"))
    assert plain.table("power").estimate.item() > 0.3
    for level in (plain.type_i_error(), fitted.type_i_error(), fitted.power()):
        assert abs(level.estimate.item() - 0.05) < Z * np.sqrt(0.05 * 0.95 * (1 / 3000 + 1 / 1999))
    with pytest.raises(scanlab.InputError, match=r"different null\.(noise|generator|options)"):
        run(small_study(null=null, **keys), plain.store, client)


def test_a_conditional_null_is_never_held_to_another_total(client, tmp_path):
    study = small_study(**QUICK | {"null": {"replicates": 19, "generator": wandering}})
    with pytest.raises(scanlab.UnfinishedError, match=r"conditional on \d+.*'unconditional'"):
        run(study, tmp_path / "s.zarr", client)
    keys = {"null": study.null, "methods": {"c": {"null": "unconditional"}}}
    assert run(small_study(**QUICK | keys), tmp_path / "t.zarr", client).caveat is None


def test_without_cases_a_sweep_is_one_curve(client, tmp_path):
    own = {"own": {"generator": wandering, "sweep": {"mean": [1, 2, 3]}}}
    keys = {"cases": None, "alternatives": own | {"given": EVERY["array"]}}
    keys["methods"] = {"c": {"p_value": "gumbel"}}
    results = run(small_study(**QUICK | keys), tmp_path / "s.zarr", client)
    (axes,) = results.plot().axes
    assert axes.lines[0].get_xdata().tolist() == [1, 2, 3]
    assert results.table("overlap", where={"alternative": "given"}).estimate.isna().all()


def test_twins_give_song_and_kulldorffs_power(client, tmp_path):
    """Song & Kulldorff (2003), Table 3, from 10,000 data sets and 99,999 null ones."""
    keys = {"cases": {"total": 600}, "alternatives": {"twins": {"generator": twins}}}
    keys |= {"replicates": 10_000, "null": {"replicates": 49_999}, "methods": {"circular": {}}}
    results = run(
        scanlab.Study(map=catalogue_map("northeast"), **keys), tmp_path / "s.zarr", client
    )
    power = results.table("power")
    assert abs(power.estimate.item() - 0.791) < Z * np.sqrt(2) * power.mcse.item()


def test_code_that_has_finished_nothing_may_be_mended(client, tmp_path):
    def study(mean, cluster):
        own = {"hot": HOT, "own": {"generator": lambda map, rng: ([mean] * 30, [])}}
        methods = {"c": {}, "mine": {"plugin": lambda map, counts, rng: (1, cluster)}}
        return small_study(**QUICK | {"alternatives": own, "methods": methods})

    with pytest.raises(scanlab.UnfinishedError):
        run(study(-1, [99]), tmp_path / "s.zarr", client)
    before = file_times(tmp_path / "s.zarr")
    results = run(study(3, [9]), tmp_path / "s.zarr", client)
    assert results.table("power").replicates.tolist() == [60] * 4
    assert before and before.items() <= file_times(results.store).items()
    with pytest.raises(scanlab.InputError, match=r"different alternatives\.own\.generator"):
        run(study(4, [9]), results.store, client)


def test_nulls_cover_every_stored_total(client, tmp_path, caplog):
    def careless(map, rng):
        return np.full(30, np.random.default_rng().integers(1, 3000)), []

    keys = QUICK | {"alternatives": {"own": {"generator": careless}}, "replicates": 3}
    methods = {name: {"p_value": "gumbel", "max_regions": 1} for name in "ab"}
    run(small_study(**keys | {"methods": {"a": methods["a"]}}), tmp_path / "s.zarr", client)
    assert "The generator of 'own' gives other counts" in caplog.text
    run(small_study(**keys | {"methods": methods}), tmp_path / "s.zarr", client)
    fewer = small_study(**keys | {"methods": methods, "replicates": 1})
    results = scanlab.run(fewer, tmp_path / "s.zarr", client, shard=(0, 2), progress=False)
    nulls = results.scenarios[0].null_totals
    totals = np.concatenate([results.replicates(name, "own").total for name in methods])
    assert nulls[0] <= totals.min() and totals.max() <= nulls[-1]
