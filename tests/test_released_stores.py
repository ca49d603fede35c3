"""A store of each released format must go on opening and resuming. Never make one anew."""

import zipfile
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import scanlab
from scanlab.store.survey import survey
from tests.helpers import file_times, run


@pytest.fixture(params=["format-1"])
def folder(request, tmp_path):
    """The store, the files of its study, and the tables that it gave when it was written."""
    with zipfile.ZipFile(Path(__file__).parent / "data" / f"{request.param}.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_it_is_whole_and_gives_the_same_tables(folder):
    assert survey(str(folder / "store.zarr"), verify=True).is_complete
    results = scanlab.open(folder / "store.zarr")
    for measure in ("power", "extended-power"):
        then = pd.read_csv(folder / f"{measure}.csv")
        pd.testing.assert_frame_equal(results.table(measure)[then.columns], then, check_dtype=False)


def test_it_resumes_with_the_replicates_that_it_had(folder, client):
    store, study = folder / "store.zarr", scanlab.Study.from_file(folder / "study.toml")
    old = scanlab.open(store)
    before = {method: old.replicates(method, "hot") for method in study.methods}
    for record in store.glob("outcomes/hot-*/*/completion/c.1.0"):
        record.unlink()
    kept = file_times(store, "outcomes/*/*/*/c.0*")

    resumed = run(study, store, client)
    assert kept.items() <= file_times(store).items()
    for method, outcomes in before.items():
        xr.testing.assert_allclose(resumed.replicates(method, "hot"), outcomes)
