"""A store of each released format must go on opening and resuming. Never make one anew."""

import random
import shutil
import tarfile
import time
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scanlab
from scanlab.results import calibration_error
from scanlab.results.registry import MEASURES
from scanlab.store.nodes import Nodes
from scanlab.store.survey import survey
from tests.helpers import file_times, run, skip_without_r, stored_outcomes, the_rest_long
from tests.processes import finished_records, is_alive, started, wait_until

EVERY_FORMAT = pytest.mark.parametrize("folder", ["format-1", "format-2"], indirect=True)
# Its total varies, its statistic is discrete, and its critical values were interpolated.
INTERPOLATED = pytest.mark.parametrize("folder", ["format-1-interpolated"], indirect=True)

# Together they have every generator, method and kind of null of format 2's release.
KINDS = [
    "every-method",
    "every-generator",
    "every-null",
    "bernoulli",
    "noisy-null",
    "function-null",
]
OPTIONS = {
    "replicates-needed": {"target_se": 0.01},
    "risk-for-power": {"target_power": 0.8},
    "cluster-power-map": {"radius": 0.3, "relative_risk": 2},
    "attained-alpha": {"fit_size": 19},
    "attained-alpha-fits": {"fit_size": 19},
}
CORRECTED_ERRORS = {"comparison", "risk-bias"}


@pytest.fixture
def folder(request, tmp_path):
    """The store, the files of its study, and the tables that it gave when it was written."""
    with zipfile.ZipFile(Path(__file__).parents[1] / "data" / f"{request.param}.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path


def study_in(folder, **overrides):
    return scanlab.Study.from_file(folder / "study.toml", overrides=overrides)


def assert_same_tables(folder, results):
    for measure in ("power", "extended-power"):
        then = pd.read_csv(folder / f"{measure}.csv", dtype={"centre": str})
        now = results.table(measure)[then.columns]
        # The tables were written without the error of GLASS's calibration, and differ in no more.
        with mock.patch.object(calibration_error, "_WIDENING", 0):
            without = results.table(measure)[then.columns]
        pd.testing.assert_frame_equal(without, then, check_dtype=False)
        pd.testing.assert_frame_equal(now.drop(columns="mcse"), without.drop(columns="mcse"))
        assert set(now.method[now.mcse > without.mcse]) == set(now.method) & {"glass"}


@EVERY_FORMAT
def test_it_is_whole_and_gives_the_same_tables(folder):
    before = file_times(folder, "store.zarr/**/*")
    assert survey(str(folder / "store.zarr"), verify=True).is_complete
    assert_same_tables(folder, scanlab.open(folder / "store.zarr"))
    assert file_times(folder, "store.zarr/**/*") == before


@EVERY_FORMAT
@pytest.mark.parametrize("root_is_lost", [False, True])
def test_it_resumes_with_the_replicates_that_it_had(folder, client, root_is_lost):
    store = folder / "store.zarr"
    old = scanlab.open(shutil.copytree(store, folder / "copy.zarr"))
    kept = file_times(store, "outcomes/*/*/statistic/c.*")
    for record in store.glob("outcomes/hot-*/*/completion/c*.1.0"):
        record.unlink()
        del kept[record.parents[1] / "statistic" / record.name]
    if root_is_lost:
        (store / "zarr.json").unlink()

    resumed = run(study_in(folder), store, client)
    assert kept.items() <= file_times(store).items()
    for method in ("circular", "glass", "plugin"):
        where = resumed.labels({"method": method, "alternative": "hot"}).iloc[-1].dropna().to_dict()
        xr.testing.assert_allclose(
            *(each.replicates(method, where=where) for each in (resumed, old))
        )
    assert resumed.table("power").replicates.equals(old.table("power").replicates)


@pytest.mark.parametrize("folder", ["format-1"], indirect=True)
def test_format_1_is_extended_as_a_new_store_would_be(folder, client):
    wider = {
        "replicates": 50,
        "alternatives.hot.relative_risk": [2, 2.5],
        "alternatives.all": {"centres": "all", "size": 1, "relative_risk": 3},
        "methods": {
            "circular": {"max_share": [0.3, 0.5]},
            "glass": {"statistic": "glass", "calibration_replicates": 20},
        },
    }
    before = stored_outcomes(folder / "store.zarr")
    grown = run(study_in(folder, **wider), folder / "store.zarr", client)
    fresh = run(study_in(folder, **wider), folder / "fresh.zarr", client)
    ours = grown.table("power", where={"method": ["circular", "glass"]})
    pd.testing.assert_frame_equal(ours, fresh.table("power"))
    after = stored_outcomes(grown.store)
    assert all(after[key].startswith(values) for key, values in before.items())
    assert set(grown.table("power").method) > set(ours.method)


@INTERPOLATED
def test_interpolated_values_stand_with_a_note_until_a_run_mends_them(folder, client, cli):
    store, before = folder / "store.zarr", file_times(folder, "store.zarr/**/*")
    assert_same_tables(folder, scanlab.open(store))
    code, _, errors = cli("table", store)
    assert code == 0 and "Run the study again" in errors
    assert (
        cli("status", store)[0]
        == cli("run", folder / "study.toml", "--out", store, "--dry-run")[0]
        == 0
    )
    assert "interpolated between totals, which" in scanlab.open(store).report().read_text()
    assert file_times(folder, "store.zarr/**/*") == before

    outcomes = file_times(store)
    mended = run(study_in(folder), store, client)
    fresh = run(study_in(folder), folder / "fresh.zarr", client)
    pd.testing.assert_frame_equal(mended.table("power"), fresh.table("power"))
    assert mended.table("power").estimate[0] < pd.read_csv(folder / "power.csv").estimate[0]
    assert not mended.notes
    assert outcomes.items() <= file_times(store).items()


@INTERPOLATED
def test_an_upgrade_may_stop_before_any_of_its_writes(folder, client, monkeypatch):
    store, write, stops = folder / "store.zarr", Nodes._set, 0
    before, allowed = stored_outcomes(store), []

    def limited(nodes, key, content):
        allowed.pop()
        write(nodes, key, content)

    monkeypatch.setattr(Nodes, "_set", limited)
    while True:
        allowed[:] = range(3)
        try:
            results = run(study_in(folder), store, client)
            break
        except IndexError:
            stops += 1
            assert len(scanlab.open(store).replicates("one", "hot").replicate) == 500
    assert stops > 20
    assert not results.notes
    assert before.items() <= stored_outcomes(store).items()


@INTERPOLATED
@pytest.mark.slow
@pytest.mark.parametrize("seed", the_rest_long(range(3)))
def test_an_upgrade_may_be_killed(folder, client, seed):
    store = folder / "store.zarr"
    before, records = stored_outcomes(store), len(finished_records(store))
    with started("run", folder / "study.toml", "--out", store) as driver:
        wait_until(
            lambda: (
                len(finished_records(store)) > records if seed == 2 else (store / "ledger").exists()
            )
        )
        time.sleep(random.Random(seed).uniform(0, 0.01 * seed))
        family = driver.children(recursive=True)
        driver.kill()
        wait_until(lambda: not any(map(is_alive, family)), 20)
    assert len(scanlab.open(store).table("power")) == 1
    mended = run(study_in(folder), store, client)
    fresh = run(study_in(folder), folder / "fresh.zarr", client)
    assert before.items() <= stored_outcomes(store).items()
    pd.testing.assert_frame_equal(mended.table("power"), fresh.table("power"))


@pytest.fixture
def kinds(tmp_path):
    """For each of the `KINDS`: its study file, its store, and a folder of all its tables."""
    with tarfile.open(Path(__file__).parents[1] / "data" / "every-kind.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_table_of_every_kind_of_store_is_as_it_was(kinds, kind):
    results, files = scanlab.open(kinds / f"{kind}.zarr"), sorted((kinds / kind).glob("*.csv"))
    assert len(files) > 20 and {file.stem for file in files} <= MEASURES.keys()
    for file in files:
        results.table(file.stem, **OPTIONS.get(file.stem, {})).to_csv(
            kinds / "now.csv", index=False
        )
        now, then = pd.read_csv(kinds / "now.csv"), pd.read_csv(file)
        if file.stem == "comparison":
            assert not (now.mcse < then.mcse).any()
        if file.stem in CORRECTED_ERRORS:
            now, then = now.drop(columns="mcse"), then.drop(columns="mcse")
        pd.testing.assert_frame_equal(now, then, rtol=1e-9, atol=1e-12, obj=file.stem)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_store_grows_as_a_new_one_would(kinds, kind, client):
    """Their code imports a file beside it, which that release found only on Python's path."""
    skip_without_r()
    store, before = kinds / f"{kind}.zarr", stored_outcomes(kinds / f"{kind}.zarr")
    study = scanlab.Study.from_file(kinds / f"{kind}.toml", overrides={"replicates": 30})
    grown, fresh = run(study, store, client), run(study, kinds / "fresh.zarr", client)
    pd.testing.assert_frame_equal(grown.table("power"), fresh.table("power"))
    after, anew = stored_outcomes(store), stored_outcomes(fresh.store)
    assert all(after[key].startswith(values) for key, values in before.items())
    for key, values in before.items():
        if key[2] in ("statistic", "p_value", "local_maximum"):  # whose last digits may differ
            again = np.frombuffer(anew[key][: len(values)])
            np.testing.assert_allclose(again, np.frombuffer(values), 1e-9, 1e-9, err_msg=str(key))
        elif key[2] != "membership":
            assert anew[key].startswith(values), key


@pytest.mark.slow
def test_a_released_store_takes_on_the_helpers_that_its_code_has(kinds, client):
    store, study = kinds / "function-null.zarr", kinds / "function-null.toml"
    outcomes, helper = file_times(store), (kinds / "excess.py").read_text()
    (kinds / "excess.py").write_text(helper.replace("map.baseline.sum()", "map.baseline.sum() / 2"))
    with pytest.raises(scanlab.InputError, match=r"null\.generator no longer gives the outcomes"):
        run(scanlab.Study.from_file(study), store, client)
    (kinds / "excess.py").write_text(helper)
    assert not run(scanlab.Study.from_file(study), store, client).notes
    (kinds / "excess.py").write_text(helper + "# A comment.\n")
    with pytest.raises(scanlab.InputError, match=r"different excess\.py"):
        run(scanlab.Study.from_file(study), store, client)
    assert file_times(store) == outcomes
