"""`status` blames a failed chunk only on the scenarios that failed in it."""

import json

import pytest

import scanlab
from scanlab import api
from scanlab.execution.resources import Resources
from tests.helpers import small_study


def test_each_scenario_has_its_own_failure_until_it_is_finished(tmp_path, client, cli):
    faults = tmp_path / "faults"
    (tmp_path / "code.py").write_text(
        "def make(map, rng, k):\n"
        f"    assert str(k) not in open({str(faults)!r}).read(), f'fault {{k}}'\n"
        "    return [3] * len(map), [0]\n"
    )
    own = {"generator": f"{tmp_path}/code.py:make", "sweep": {"k": [1, 2, 3]}}
    keys = {"null": {"replicates": 19}, "methods": {"c": {}}, "alternatives": {"own": own}}
    keys["chunk_size"] = 100  # so that the three scenarios share a chunk
    store = tmp_path / "s.zarr"

    def status():
        _, out, errors = cli("status", store, "--format", "json")
        rows = [each for each in json.loads(out) if each["scenario"].startswith("own")]
        return [(each["done"], each["chunks_failed"]) for each in rows], errors

    faults.write_text("1 3")
    with pytest.raises(scanlab.UnfinishedError, match="1 of"):
        scanlab.run(small_study(replicates=5, **keys), store, client, recheck=False)
    rows, errors = status()
    assert rows == [(0, 1), (5, 0), (0, 1)]
    assert "fault 1" in errors and "fault 3" in errors and "k 2" not in errors

    faults.write_text("")
    scanlab.run(small_study(replicates=5, **keys), store, client, recheck=False)
    longer = api.assess(small_study(replicates=9, **keys), store, Resources(), recheck=False)
    longer.extension.apply()
    assert status()[0] == [(5, 0)] * 3
