"""Against the one-node Slurm that .ci/with-slurm starts."""

import os
import shlex
import subprocess

import psutil
import pytest

from tests.helpers import SCANLAB, command, stored_outcomes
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
    with started("run", long_study, "--out", store, *options, cwd=tmp_path) as driver:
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


def test_with_room_for_one_job_each_is_submitted_once(long_study, tmp_path, undisturbed_store):
    options = ["--cluster", "slurm", "--set", "cluster.options.interface=lo", "--no-report"]
    whole_node = "cluster.options.job_cpu=4"
    earlier = jobs()
    done = command(
        *("run", long_study, "--out", "s.zarr", "--format", "csv", "--workers", 20),
        *(*options, "--set", whole_node),
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert not jobs("pending,running")
    assert len(set(jobs()) - set(earlier)) == 20
    assert len(list(tmp_path.glob("slurm-*.out"))) == 1
    assert done.stdout == command("table", undisturbed_store, "power", "--format", "csv").stdout

    refused = command(
        "run", long_study, *options, "--set", "cluster.options.queue=no", cwd=tmp_path
    )
    assert refused.returncode == 2
    assert "Invalid partition name specified" in refused.stderr
    wait_until(lambda: not jobs("completing"), 30)


@pytest.mark.long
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
