"""The public benchmark data sets."""

import numpy as np
import pytest

import scanlab
from scanlab.maps.catalogue import benchmark, downloads
from scanlab.methods.registry import ADAPTIVE_WINDOWS, STATISTICS
from scanlab.report import terminal
from scanlab.windows.registry import WINDOWS
from tests.helpers import run_here, skip_without


def skip_without_sets(*names):
    skip_without("northeast")
    if any(downloads.on_disk(file) is None for name in names for file in benchmark.files(name)):
        pytest.skip("needs benchmark sets: run `scanlab fetch benchmark:NAME`")


def study(datasets, map="northeast", **keys):
    alternatives = {"given": {"datasets": datasets}}
    return scanlab.Study(map={"name": map}, alternatives=alternatives, methods={"c": {}}, **keys)


def test_the_scan_has_the_known_powers_and_the_true_clusters_come_along(tmp_path):
    known = {"mixed04": 0.9377, "rural04": 0.9725, "urban04": 0.8947}
    skip_without_sets(*known)
    sets = [f"benchmark:{name}" for name in known]
    results = run_here(study(sets, null={"replicates": 99}), tmp_path / "s.zarr")
    for source, power in zip(sets, known.values(), strict=True):
        found = results.replicates("c", "given", where={"datasets": source}).statistic
        assert (found.size, np.mean(found.to_numpy() > 7.8896)) == (10_000, power)
    truths = [each.clusters[0].regions for each in results.scenarios]
    centres = ["PAAllegheny", "VTGrandIsle", "NYNewYork"]
    assert all(len(ids) == 4 and id in ids for id, ids in zip(centres, truths, strict=True))


def test_every_set_has_its_truth_listed():
    assert len(benchmark.names()) == 127
    assert all(len(file.sha256) == 64 for n in benchmark.names() for file in benchmark.files(n))


def test_refusals(tmp_path, monkeypatch):
    for given, message in [
        (study("benchmark:urban4", "grid"), "not a benchmark set. Did you mean 'urban04'"),
        (study("benchmark:urban04", "grid"), "map.name = 'northeast'"),
    ]:
        with pytest.raises(scanlab.InputError, match=message):
            run_here(given, tmp_path / "s.zarr")
    monkeypatch.setenv("SCANLAB_DATA", str(tmp_path))
    (tmp_path / "a.rda").write_bytes(b"something else")
    with pytest.raises(scanlab.InputError, match="wrong SHA-256"):
        downloads.obtain(benchmark.files("a")[0])


def test_a_set_is_fetched_with_its_map(cli, tmp_path):
    skip_without_sets("irural08")
    assert cli("fetch", "benchmark:irural08", "--to", "carried")[0] == 0
    names = {"neastsf.rda", "neastw.rda", "irural08.rda", "irural08_hotspot.rda"}
    assert {path.name for path in (tmp_path / "carried").iterdir()} == names


@pytest.mark.slow
def test_the_bundled_study_runs_every_method(client, tmp_path):
    places = ("rural", "mixed", "urban")
    skip_without_sets(*(f"{place}04" for place in places))
    small = {f"alternatives.{place}.datasets": f"benchmark:{place}04" for place in places}
    small |= {"replicates": 10, "null.replicates": 39, "methods.glass.calibration_replicates": 20}
    loaded = scanlab.Study.from_file("benchmark", overrides=small)
    results = scanlab.run(loaded, tmp_path / "s.zarr", client, progress=False)
    assert {each.statistic for each in results.methods.values()} == {*STATISTICS}
    assert {each.window for each in results.methods.values()} == {*WINDOWS, *ADAPTIVE_WINDOWS}
    assert results.table("power").estimate.notna().all()
    assert all(f"  {name} " in terminal.power(results, "text") for name in results.methods)
