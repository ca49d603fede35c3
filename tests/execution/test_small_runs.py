"""Runs that need no workers, and a first run's compiling."""

import errno
import os
import subprocess
import sys

import pytest

import scanlab
from scanlab import api
from scanlab.execution import runner
from scanlab.execution.resources import Resources
from tests.helpers import run, small_study, stored_outcomes

FIRST_RUN = """
import sys
import scanlab
from scanlab.kernels.random.samplers import _draw_data_sets
from scanlab.kernels.walk.walk import walk_chains
keys = {"map": {"name": "grid", "rows": 4, "columns": 4}, "cases": {"total": 30}}
scanlab.run(scanlab.Study(**keys, methods={"scan": {}}), "store.zarr", progress=False)
for kernel in (_draw_data_sets, walk_chains):
    assert kernel.stats.cache_hits and not kernel.stats.cache_misses
assert "distributed" not in sys.modules
"""


@pytest.fixture
def handed_over(client, monkeypatch):
    """Notes each time that workers are wanted, and gives the shared ones."""
    times = []
    monkeypatch.setattr(runner._Rounds, "_client", property(lambda _: times.append(1) or client))
    return times


@pytest.fixture(scope="module")
def from_workers(client, tmp_path_factory):
    return stored_outcomes(run(small_study(), tmp_path_factory.mktemp("sent") / "s", client).store)


def test_a_small_run_starts_no_workers(handed_over, from_workers, tmp_path):
    scanlab.run(small_study(), tmp_path / "here", progress=False)
    assert not handed_over
    assert stored_outcomes(tmp_path / "here") == from_workers


@pytest.mark.parametrize("trouble", ["slow", "failing"])
def test_workers_take_over(handed_over, from_workers, tmp_path, monkeypatch, trouble):
    def compute_one(task, notes, compute=runner.compute_chunk):
        compute(task, notes)
        if trouble == "failing":
            raise OSError(errno.EIO, "a bad disk")
        monkeypatch.setattr(runner, "_MOST_SECONDS_HERE", 0)

    monkeypatch.setattr(runner, "compute_chunk", compute_one)
    scanlab.run(small_study(), tmp_path / "both", progress=False)
    assert handed_over
    assert stored_outcomes(tmp_path / "both") == from_workers


def largest(map, counts, rng):
    return counts.max(), [counts.argmax()]


@pytest.mark.parametrize(
    ("changes", "resources"),
    [
        ({"replicates": 50_000_000}, {}),
        ({"methods": {"own": {"plugin": largest}}, "replicates": 2}, {}),
        (
            {
                "methods": {
                    "few": {"statistic": "restricted", "window": "flexible", "max_regions": 5}
                }
            },
            {},
        ),
        ({}, {"workers": 1}),
        ({}, {"cluster": "local"}),
    ],
)
def test_long_or_unforeseeable_work_gets_workers_as_does_asking(tmp_path, changes, resources):
    workload = api.assess(small_study(**changes), tmp_path / "unused", Resources())
    assert runner.needs_workers(workload, Resources(**resources))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or os.cpu_count() < 2, reason="only there does it fork")
def test_a_first_run_has_its_kernels_compiled_by_other_processes(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    command = [sys.executable, "-W", "error", "-c", FIRST_RUN]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, timeout=200)
    assert not list(tmp_path.rglob("*.lock"))
