"""Against the one-node Slurm that .ci/with-slurm starts."""

import os
import shlex
import subprocess

import psutil
import pytest

from tests.helpers import SCANLAB, stored_outcomes
from tests.processes import finished_records, listening, paused_midway, started, wait_until

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif("SCANLAB_TEST_SLURM" not in os.environ, reason="run under .ci/with-slurm"),
]


def jobs(states="all"):
    return subprocess.check_output(
        ["squeue", "--noheader", "--format=%i", f"--states={states}"], text=True
    ).split()


def test_a_cancelled_job_is_replaced_and_the_results_are_those_of_a_local_run(
    long_study, tmp_path, undisturbed
):
    store = tmp_path / "s.zarr"
    options = ["--cluster", "slurm", "--workers", 1, "--set", "cluster.options.interface=lo"]
    environment = os.environ | {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1s"}
    with started(
        "run", long_study, "--out", store, *options, cwd=tmp_path, env=environment
    ) as driver:
        with paused_midway(driver, store):
            (job,) = jobs("running")
            workers = [p for p in psutil.process_iter(["cwd"]) if p.info["cwd"] == str(tmp_path)]
            addresses = listening(workers)
            subprocess.run(["scancel", "--signal=KILL", "--full", job], check=True)
            done_by_then = len(finished_records(store))
        _, errors = driver.communicate(timeout=240)
    assert driver.returncode == 0, errors
    assert done_by_then < 60
    assert addresses == {"127.0.0.1"}
    logs = [log.read_text() for log in tmp_path.glob("slurm-*.out")]
    assert len(logs) == 2
    assert all("tls://127.0.0.1" in log for log in logs)
    assert stored_outcomes(store) == undisturbed
    wait_until(lambda: not jobs("pending,running,completing"), 30)


def test_a_job_array_of_shards_fills_one_store(long_study, tmp_path, undisturbed):
    run = shlex.join([*SCANLAB, "run", str(long_study), "--out", "s.zarr", "--workers", "1"])
    array = [
        "sbatch",
        "--wait",
        "--array=0-3",
        "--mem=1G",
        f"--wrap={run} --shard $SLURM_ARRAY_TASK_ID/4",
    ]
    subprocess.run(array, cwd=tmp_path, check=True, timeout=240)
    assert stored_outcomes(tmp_path / "s.zarr") == undisturbed
