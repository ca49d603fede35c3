"""Replacing, dropping and purging give the tables of a fresh store, wherever they are stopped."""

import json
import random
import shutil
import time
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import scanlab
from scanlab.store.nodes import Nodes
from scanlab.store.survey import survey
from tests.helpers import command, file_times, run, small_study, stored_outcomes, the_rest_long
from tests.processes import finished_records, is_alive, started, wait_until

HOT = {"centre": "15", "size": 5, "relative_risk": 2.2}
GIVEN = {"datasets": [[3] * 29 + [total] for total in (20, 21)], "regions": ["30"]}
METHODS = {"a": {}, "b": {"max_regions": [2, 4]}}


def study(**changes):
    keys = {"replicates": 40, "null": {"replicates": 39}, "methods": METHODS}
    keys["alternatives"] = {"hot": HOT, "cold": HOT | {"relative_risk": 0.5}, "given": GIVEN}
    return small_study(**keys | changes)


def here(study, store, **keys):
    return scanlab.run(study, store, progress=False, **keys)


def assert_as_fresh(store, study):
    fresh = here(study, Path(store).with_name(f"fresh-{time.time_ns()}.zarr"))
    results = scanlab.open(store)
    for measure in ("power", "type-i-error", "critical-values", "accuracy", "comparison"):
        pd.testing.assert_frame_equal(results.table(measure), fresh.table(measure))
    assert not results.notes and survey(str(store), verify=True).is_complete


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return here(study(), tmp_path_factory.mktemp("revisions") / "s.zarr").store


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "s.zarr")


def written_since(before, store):
    """The methods and the batches of the chunks that are new."""
    paths = [path for path, when in file_times(store).items() if before.get(path) != when]
    chunks = [path for path in paths if path.parent.name == "completion"]
    return [{path.parents[up].name.split("-")[0] for path in chunks} for up in (1, 2)]


def test_a_method_is_replaced_and_no_other_is_computed(store):
    before, changed = file_times(store), study(methods=METHODS | {"b": {"max_share": 0.2}})
    with pytest.raises(scanlab.InputError, match="--replace b`"):
        here(changed, store)
    here(changed, store, replace=["b"])
    assert_as_fresh(store, changed)
    assert written_since(before, store)[0] == {"b"}
    assert before.items() <= file_times(store).items()
    before = file_times(store)
    here(changed, store)
    assert file_times(store) == before
    here(changed, store, replace="b")
    assert written_since(before, store)[0] == {"b"}


def test_an_alternative_is_replaced_with_the_nulls_that_only_it_needed(store):
    other = GIVEN | {"datasets": [[3] * 29 + [9]] * 2}
    before, changed = file_times(store), study(alternatives=dict(study().alternatives, given=other))
    here(changed, store, replace=["alternatives.given"])
    assert_as_fresh(store, changed)
    assert written_since(before, store)[1] == {"given", "null"}


def test_a_new_null_renews_the_methods_that_were_calibrated_on_the_old(tmp_path):
    methods = {"a": {}, "glass": {"statistic": "glass", "calibration_replicates": 20}}
    keys = {"methods": methods, "alternatives": {"hot": HOT}}
    here(study(**keys | {"methods": methods | {"old": {"max_regions": 1}}}), tmp_path / "s.zarr")
    noisy = study(null={"replicates": 39, "noise": {"sd": 0.4}}, **keys)
    with pytest.raises(scanlab.InputError, match="--replace null`"):
        here(noisy, tmp_path / "s.zarr")
    here(noisy, tmp_path / "s.zarr", replace="null")
    assert_as_fresh(tmp_path / "s.zarr", noisy)


def without(*names):
    tables = {"methods": METHODS, "alternatives": study().alternatives}
    return study(**{k: {n: v for n, v in t.items() if n not in names} for k, t in tables.items()})


def test_what_is_dropped_is_in_no_table_and_comes_back_at_no_cost(store, cli):
    before = file_times(store, "outcomes/*/*/statistic/c.*")
    assert cli("drop", store, "b", "given")[0] == cli("drop", store, "b")[0] == 0
    assert_as_fresh(store, without("b", "given"))
    assert "Dropped, but still kept: 'alternatives.given', 'methods.b'" in cli("status", store)[1]
    with xr.open_datatree(store, engine="zarr", consolidated=False) as tree:
        marked = [each for each in tree["outcomes"].leaves if "set_aside" in each.attrs]
    assert {each.attrs["method"] for each in marked if each.parent.name[:5] != "given"} >= {"b"}
    here(without("given"), store)
    assert_as_fresh(store, without("given"))
    here(study(), store)
    assert_as_fresh(store, study())
    assert file_times(store, "outcomes/*/*/statistic/c.*") == before


def test_a_dropped_name_is_free_for_another_definition(store):
    scanlab.drop(store, ["a", "b"])
    with pytest.raises(scanlab.InputError, match="every method has been dropped"):
        scanlab.open(store)
    changed = study(methods={"a": {"max_regions": 3}, "b": METHODS["b"]})
    here(changed, store)
    assert_as_fresh(store, changed)


def test_a_note_names_what_the_last_study_no_longer_has(store, cli):
    fewer = study(
        methods={"b": {"max_regions": [2]}}, alternatives={"hot": HOT | {"relative_risk": 3}}
    )
    (note,) = here(fewer, store).notes
    for part in ("method 'a'", "'cold', 'given'", "'b, max_regions 4'", "'hot, relative risk 2.2"):
        assert part in note
    assert note in cli("table", store, "accuracy")[2]
    scanlab.drop(store, ["a", "cold", "given"])
    here(fewer, store, replace=["b", "hot"])
    assert_as_fresh(store, fewer)


def test_names_that_are_unknown_or_shared_are_refused(tmp_path):
    shared = study(methods={"hot": {}, "other": {"max_regions": 2}})
    store = here(shared, tmp_path / "s.zarr").store
    before = file_times(store, "**/*")
    for name, problem in (("hot", r"methods\.hot or alternatives\.hot"), ("othr", "mean 'other'")):
        with pytest.raises(scanlab.InputError, match=problem):
            scanlab.drop(store, ["cold", name])
        with pytest.raises(scanlab.InputError, match=problem):
            here(shared, store, replace=[name])
    with pytest.raises(scanlab.InputError, match="null cannot be dropped"):
        scanlab.drop(store, "null")
    assert file_times(store, "**/*") == before
    scanlab.drop(store, "methods.hot")
    rows = scanlab.open(store).table("power")
    assert set(rows.method) == {"other"} and "hot" in set(rows.alternative)


def test_old_outcomes_stay_aside_when_the_root_is_lost(store):
    here(study(), store, replace="a")
    before, keys = file_times(store), [each.key for each in scanlab.open(store).method_records]
    (store / "zarr.json").unlink()
    assert [each.key for each in here(study(), store).method_records] == keys
    assert file_times(store) == before


def test_a_store_is_of_format_3_only_once_it_needs_to_be(store):
    def version():
        return json.loads((store / "zarr.json").read_text())["attributes"]["scanlab"][
            "format_version"
        ]

    assert version() == 2
    scanlab.drop(store, "a")
    assert version() == 3


def test_shards_replace_once_whenever_they_start(store):
    before = file_times(store)
    for shard in (2, 0, 1, 0):
        here(study(), store, replace=["a", "hot"], shard=(shard, 3))
    assert_as_fresh(store, study())
    assert scanlab.open(store).method_records[0].revision == 1
    assert written_since(before, store)[0] == {"a", "b"}


def stopped_again_and_again(monkeypatch, work, check):
    """Lets the work make a few more changes to the store each time, until it ends."""
    allowed, stops = [], 0
    with monkeypatch.context() as patched:
        for name in ("_set", "delete"):
            original = getattr(Nodes, name)
            patched.setattr(Nodes, name, lambda *a, f=original: (allowed.pop(), f(*a)))
        while True:
            allowed[:] = range(1 + 2 * stops)
            try:
                work()
                return stops
            except IndexError:
                stops += 1
                check()


@pytest.mark.slow
def test_a_replacement_may_stop_at_any_write_and_then_goes_on(store, monkeypatch):
    changed = study(methods=METHODS | {"a": {"max_regions": 1}})
    old = scanlab.open(store).table("power")
    new = here(changed, store.with_name("new.zarr")).table("power")

    def check():
        rows = scanlab.open(store).table("power")
        done = rows.estimate.notna()
        assert any(rows.estimate[done].equals(each.estimate[done]) for each in (old, new))

    assert (
        stopped_again_and_again(monkeypatch, lambda: here(changed, store, replace="a"), check) > 5
    )
    assert_as_fresh(store, changed)
    assert scanlab.open(store).method_records[0].revision == 1


@pytest.mark.slow
def test_a_purge_deletes_only_its_own_and_may_stop_at_any_write(store, monkeypatch):
    kept = stored_outcomes(here(without("b", "cold", "given"), store.with_name("kept.zarr")).store)

    def check():
        assert survey(str(store), verify=True).is_complete

    def purge():
        scanlab.drop(store, ["b", "cold", "given"], purge=True)

    assert stopped_again_and_again(monkeypatch, purge, check) > 3
    purge()
    assert stored_outcomes(store) == kept
    assert not [
        *store.glob("methods/b-*"),
        *store.glob("datasets/*/*"),
        *store.glob("outcomes/given*"),
    ]
    assert_as_fresh(store, without("b", "cold", "given"))
    here(study(), store)
    assert_as_fresh(store, study())


def test_a_purge_with_no_name_deletes_what_was_replaced(store):
    here(study(), store, replace="a")
    assert len(list(store.glob("methods/a-*"))) == 2
    scanlab.drop(store, purge=True)
    assert len(list(store.glob("methods/a-*"))) == 1
    assert_as_fresh(store, study())


@pytest.mark.slow
def test_a_store_of_format_1_is_mended_too(tmp_path, client):
    with zipfile.ZipFile(Path(__file__).parents[1] / "data" / "format-1.zip") as archive:
        archive.extractall(tmp_path)
    store, study = tmp_path / "store.zarr", scanlab.Study.from_file(tmp_path / "study.toml")
    before = scanlab.open(store).table("power")
    scanlab.drop(store, ["plugin", "hot"], purge=True)
    left = before.query("method != 'plugin' and alternative != 'hot'").reset_index(drop=True)
    pd.testing.assert_frame_equal(scanlab.open(store).table("power"), left, check_dtype=False)
    after = scanlab.run(study, store, client, replace="circular").table("power")
    pd.testing.assert_frame_equal(after, before)


@pytest.mark.slow
@pytest.mark.parametrize("seed", the_rest_long(range(4)))
def test_a_replacement_may_be_killed(long_study, undisturbed_store, tmp_path, client, seed):
    store, loaded = tmp_path / "s.zarr", scanlab.Study.from_file(long_study)
    run(
        scanlab.Study.from_file(long_study, overrides={"methods.circular.max_regions": 1}),
        store,
        client,
    )
    line, old = (
        ["run", long_study, "--out", store, "--replace", "circular"],
        finished_records(store),
    )
    with started(*line) as driver:
        wait_until(lambda: len(finished_records(store)) > len(old))
        time.sleep(random.Random(seed).uniform(0, 0.05 * seed))
        family = driver.children(recursive=True)
        driver.kill()
        wait_until(lambda: not any(map(is_alive, family)), 20)
    assert not survey(str(store), verify=True).is_complete
    assert command(*line, "--no-report").returncode == 0
    results = scanlab.open(store)
    assert results.method_records[0].revision == 1 and list(results.methods) == list(loaded.methods)
    pd.testing.assert_frame_equal(
        results.table("power"), scanlab.open(undisturbed_store).table("power")
    )


def test_a_dropped_name_that_is_reused_for_other_steps_leaves_the_old_aside(store):
    scanlab.drop(store, "b")
    changed = study(methods=METHODS | {"b": {"max_regions": [3, 5]}})
    here(changed, store)
    assert_as_fresh(store, changed)
