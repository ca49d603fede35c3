"""Real processes really killed, and real files really spoilt."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed.client import Future, FutureCancelledError

import scanlab
from scanlab import api
from scanlab.execution.resources import Resources
from scanlab.execution.task import compute_chunk
from scanlab.store.nodes import Nodes
from tests.helpers import command, file_times, run, small_study, stored_outcomes, the_rest_long
from tests.processes import (
    finished_records,
    is_alive,
    listening,
    own_scheduler,
    paused_midway,
    started,
    wait_until,
)


def pytest_generate_tests(metafunc):
    """Each test runs on a wide study too, in the next slower suite."""
    suite = pytest.mark.long if metafunc.definition.get_closest_marker("slow") else pytest.mark.slow
    studies = ["long", pytest.param("wide", marks=suite)]
    if "long_study" in metafunc.fixturenames:
        metafunc.parametrize("long_study", studies, indirect=True, scope="session")


@pytest.fixture
def methods(long_study):
    """How many series each of the study's 60 tasks fills."""
    return 2 if "centres" in long_study.read_text() else 1


@pytest.fixture
def store(tmp_path):
    return tmp_path / "s.zarr"


@pytest.fixture
def finished(undisturbed_store, store):
    return shutil.copytree(undisturbed_store, store)


@pytest.mark.parametrize(
    ("sent", "code", "message"),
    [
        (signal.SIGKILL, -9, ""),
        (signal.SIGINT, 130, "Interrupted"),
        pytest.param(signal.SIGTERM, 1, "Terminated", marks=pytest.mark.long),
    ],
)
@pytest.mark.slow
def test_a_stopped_driver_leaves_no_worker_and_resumes(
    long_study, store, assert_resumes, methods, sent, code, message
):
    with started("run", long_study, "--out", store, "--workers", 2) as driver:
        with paused_midway(driver, store):
            family = [driver, *driver.children(recursive=True)]
            addresses = listening(family)
        # Ctrl-C reaches the whole group; kill is aimed at the driver alone.
        (os.killpg if sent == signal.SIGINT else os.kill)(driver.pid, sent)
        _, errors = driver.communicate(timeout=60)
        wait_until(lambda: not any(map(is_alive, family)), 20)
    assert driver.returncode == code
    assert message in errors
    assert "Traceback" not in errors
    assert addresses == {"127.0.0.1"}
    assert len(finished_records(store)) < 60 * methods
    assert_resumes(store)


def kill_at_random(long_study, store, client, seed):
    """During the store's creation or extension, or while it fills. Returns the files at risk."""
    rng, manifest = random.Random(seed), store / "zarr.json"
    if extending := seed % 2:
        replicates = scanlab.Study.from_file(long_study).replicates
        fewer = {"replicates": replicates // 5, "null.replicates": 3000}
        run(scanlab.Study.from_file(long_study, overrides=fewer), store, client)
    before = manifest.stat().st_mtime_ns if extending else None
    begun = finished_records(store)
    # Left to itself, so small a run starts no workers.
    workers = ["--workers", 2] * (seed % 3 == 2)
    with started("run", long_study, "--out", store, *workers) as driver:
        wait_until(lambda: manifest.stat().st_mtime_ns != before if extending else store.exists())
        if seed % 4 < 2:
            time.sleep(rng.uniform(0, 0.03))
        else:
            target = len(begun) + rng.randrange(2, 40)
            wait_until(lambda: len(finished_records(store)) >= target)
        family = driver.children(recursive=True)
        driver.kill()
        wait_until(lambda: not any(map(is_alive, family)), 20)
    return [record for record in begun if has_room(record)]


def has_room(record):
    """Whether its chunk has fewer replicates than the whole study asks of it."""
    is_null = record.parents[2].name.startswith("null")
    return record.name == "c.0.1.0" if is_null else (record.parents[1] / "max_share").exists()


@pytest.mark.parametrize("seed", the_rest_long(range(50), 2))
def test_a_driver_killed_at_a_random_moment(long_study, store, client, assert_resumes, seed):
    assert_resumes(store, kill_at_random(long_study, store, client, seed))


def test_a_store_killed_at_birth_is_taken_over(store, assert_resumes):
    store.mkdir()
    (store / "zarr.0123abcd.partial").write_text('{"zarr_fo')
    assert_resumes(store)


@pytest.mark.slow
def test_a_killed_worker_is_replaced(long_study, store, undisturbed, methods):
    with started("run", long_study, "--out", store, "--workers", 1, "--no-report") as driver:
        with paused_midway(driver, store):
            max(driver.children(), key=lambda child: child.memory_info().rss).kill()
            survived = file_times(store, "outcomes/*/*/completion/c.*")
        _, errors = driver.communicate(timeout=120)
    assert driver.returncode == 0, errors
    assert len(survived) < 60 * methods
    assert survived.items() <= file_times(store).items()
    assert stored_outcomes(store) == undisturbed


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_run(long_study, store, tmp_path, assert_resumes):
    with (
        own_scheduler(tmp_path) as (scheduler, address, _),
        started("run", long_study, "--out", store, "--scheduler", address) as driver,
    ):
        wait_until(lambda: len(finished_records(store)) >= 3)
        scheduler.kill()
        _, errors = driver.communicate(timeout=120)
    assert driver.returncode == 1
    assert "Lost the scheduler" in errors
    assert "Traceback" not in errors
    assert_resumes(store)


LOSING_THE_CONNECTION = """
from distributed.batched import BatchedSend
from scanlab.cli import main

def send(stream, message, send=BatchedSend.send):
    if message["op"] == "update-graph":
        stream.comm.abort()
    send(stream, message)

BatchedSend.send = send
main()
"""


@pytest.mark.slow
def test_a_scheduler_lost_just_as_a_task_is_sent(long_study, store, client):
    """A real kill falls in this moment only now and then."""
    line = "run", long_study, "--out", store, "--scheduler", client.scheduler.address
    with started(*line, program=[sys.executable, "-c", LOSING_THE_CONNECTION]) as driver:
        _, errors = driver.communicate(timeout=120)
    assert driver.returncode == 1
    assert "Lost the scheduler" in errors
    assert "Traceback" not in errors


def test_a_scheduler_lost_before_a_result_is_fetched(store, client, monkeypatch):
    def lost(future, timeout):
        raise FutureCancelledError(future.key, "scheduler-connection-lost")

    monkeypatch.setattr(Future, "result", lost)
    with pytest.raises(scanlab.UnfinishedError, match="Lost the scheduler"):
        run(small_study(), store, client)
    wait_until(lambda: not any(client.processing().values()))


def test_threads_that_share_a_method_give_the_same_outcomes(long_study, store, undisturbed):
    workload = api.assess(scanlab.Study.from_file(long_study), store, Resources())
    workload.extension.apply()
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(compute_chunk, [task for task, _ in workload.tasks()]))
    assert stored_outcomes(store) == undisturbed


@pytest.mark.slow
# Full while being created, and while filling.
@pytest.mark.parametrize("kilobytes", [pytest.param(40, marks=pytest.mark.long), 1200])
def test_a_full_disk(long_study, tmp_path, assert_resumes, kilobytes):
    mount = ["mount", "-t", "tmpfs", "-o", f"size={kilobytes}k", "none", tmp_path]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small file system")
    try:
        done = command("run", long_study, "--out", tmp_path / "s.zarr")
        assert done.returncode == 1
        assert "Make room" in done.stderr
        assert "Traceback" not in done.stderr
        assert bool(finished_records(tmp_path / "s.zarr")) == (kilobytes == 1200)
        subprocess.run(["mount", "-o", "remount,size=50m", tmp_path], check=True)
        assert_resumes(tmp_path / "s.zarr")
    finally:
        subprocess.run(["umount", tmp_path], check=True)


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 4
    path.write_bytes(content)


DAMAGE = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "emptied": lambda path: path.write_bytes(b""),
    "altered": flip_a_bit,
    "deleted": Path.unlink,
    "misplaced": lambda path: shutil.copy(path.with_name("c.0.0.0"), path),
}


@pytest.mark.parametrize(
    "array",
    [
        "statistic",
        pytest.param("completion", marks=pytest.mark.slow),
        pytest.param("zone", marks=pytest.mark.long),
    ],
)
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_chunk_is_found_left_out_and_recomputed(
    finished, cli, assert_resumes, damage, array
):
    """The chunk is one of 2,000 replicates: of one scenario, or of ten."""
    whole = scanlab.open(finished).table("power").replicates
    path = min(finished.glob(f"outcomes/A-*/*/{array}/c.{'0.7' if whole.size == 1 else '7.0'}.0"))
    DAMAGE[damage](path)
    code, out, _ = cli("status", finished, "--verify", "--format", "json")
    assert (code, sum(row["chunks_missing"] for row in json.loads(out))) == (1, min(whole.size, 10))
    _, out, errors = cli("table", finished, "power", "--format", "json")
    assert sum(row["replicates"] for row in json.loads(out)) == whole.sum() - 2000
    assert "unfinished" in errors
    assert_resumes(finished, [path])
    assert cli("status", finished, "--verify")[0] == 0


@pytest.mark.parametrize(
    "pattern",
    [
        "zarr.json",
        "ledger/entries-*/wanted/c.0",
        "population/c.0",
        "methods/*/parent/c.0",
        "region/c.0",
    ],
)
@pytest.mark.parametrize("damage", ["truncated", pytest.param("deleted", marks=pytest.mark.long)])
@pytest.mark.slow
def test_a_damaged_map_or_manifest_is_restored(finished, cli, assert_resumes, pattern, damage):
    DAMAGE[damage](next(finished.glob(pattern)))
    assert cli("status", finished, "--verify")[0] == 1
    # Of the zones, only a measure of location has need.
    measure = "accuracy" if "parent" in pattern else "power"
    assert cli("table", finished, measure)[:2] == (1, "")
    assert_resumes(finished)
    assert cli("status", finished, "--verify")[0] == 0


def test_a_task_that_runs_twice_writes_once(long_study, store, client, assert_resumes, methods):
    workload = api.assess(scanlab.Study.from_file(long_study), store, Resources())
    workload.extension.apply()
    task, _ = next(workload.tasks())
    at_once = client.gather([client.submit(compute_chunk, task, pure=False) for _ in range(2)])
    written = file_times(store)
    assert 2000 * methods in at_once
    assert compute_chunk(task) == 0
    assert file_times(store) == written
    assert_resumes(store)


@pytest.mark.parametrize(
    "shards", [[None, None], pytest.param(["0/3", "1/3", "2/3"], marks=pytest.mark.long)]
)
@pytest.mark.slow
def test_drivers_that_start_together_fill_one_new_store(long_study, store, undisturbed, shards):
    common = ["run", long_study, "--out", store, "--workers", 1, "--no-report"]
    with ExitStack() as stack:
        drivers = [
            stack.enter_context(started(*common, *(["--shard", s] if s else []))) for s in shards
        ]
        errors = [driver.communicate(timeout=200)[1] for driver in drivers]
    assert [driver.returncode for driver in drivers] == [0] * len(shards), errors
    assert stored_outcomes(store) == undisturbed
    assert scanlab.open(store).caveat is None
    if shards[0]:
        assert all("in 20 tasks" in text for text in errors)


@pytest.mark.slow
def test_max_time_stops_cleanly_and_in_time(long_study, store, client, assert_resumes):
    huge = scanlab.Study.from_file(long_study, overrides={"null.replicates": 10**8})
    with pytest.raises(scanlab.UnfinishedError, match="time limit"):
        scanlab.run(huge, store, client, max_time="10s", progress=False)
    wait_until(lambda: not any(client.processing().values()))
    assert 0 < len(finished_records(store)) < 50_000
    rows = json.loads(command("status", store, "--verify", "--format", "json").stdout)
    assert {row["chunks_damaged"] for row in rows} == {0}


def fail_on_cue(folder, script):
    """On a worker: make writes of the chunks in `script` fail that many times, across workers."""
    from scanlab.store import chunks

    write = chunks.__dict__.setdefault("unscripted_write", chunks.write)

    def scripted(nodes, series, spot, outcomes):
        if series.role == "null" and (chunk := spot.step) in script:
            attempt = len(list(Path(folder).glob(f"attempt-{chunk}-*")))
            Path(folder, f"attempt-{chunk}-{attempt}").touch()
            if attempt < script[chunk]:
                raise RuntimeError(f"scripted failure with password={chunk}hunter2")
        write(nodes, series, spot, outcomes)

    chunks.write = scripted if script else write


def test_retries_are_bounded_and_a_failure_is_recorded(
    long_study, store, tmp_path, client, cli, assert_resumes, methods
):
    client.run(fail_on_cue, str(tmp_path), {3: 2, 5: 99})
    try:
        with pytest.raises(
            scanlab.UnfinishedError, match=r"(?s)1 of 60 chunks failed.*scanlab status"
        ):
            run(scanlab.Study.from_file(long_study), store, client)
    finally:
        client.run(fail_on_cue, "", {})
    attempts = [len(list(tmp_path.glob(f"attempt-{chunk}-*"))) for chunk in (3, 5)]
    assert attempts == [2 + methods, 3]
    assert len(finished_records(store)) == 59 * methods
    code, out, _ = cli("status", store)
    assert code == 1
    assert "chunk '5': RuntimeError: scripted failure" in out
    assert not any(b"hunter2" in path.read_bytes() for path in store.rglob("zarr.json"))
    assert_resumes(store)
    assert "Failed" not in cli("status", store)[1]


def test_a_newer_format_is_refused(finished, long_study, cli):
    nodes = Nodes(str(finished))
    nodes.write_group("", {"scanlab": nodes.read_attributes("")["scanlab"] | {"format_version": 4}})
    before = file_times(finished, "**/*")
    for arguments in (
        ["status", finished],
        ["table", finished],
        ["run", long_study, "--out", finished],
    ):
        code, _, errors = cli(*arguments)
        assert code == 2
        assert "format version 4" in errors
        assert "Upgrade scanlab" in errors
    assert file_times(finished, "**/*") == before
