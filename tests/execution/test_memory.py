"""Workers that leak are restarted, work that cannot fit ends the run, and the need is foretold."""

import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import scanlab
from scanlab import api
from scanlab.execution import memory, reminders
from scanlab.execution.resources import Resources
from tests.helpers import run, small_study, stored_outcomes, the_rest_long
from tests.processes import own_scheduler

STUDY = """
replicates = 300
chunk_size = 50
map = { name = "grid", rows = 4, columns = 4 }
cases.total = 80
null.replicates = 299
methods.circular = {}
methods.greedy.plugin = "greedy.py:detect"
"""
GREEDY = """
import os, time
import numpy as np, psutil

KEPT = []

def detect(map, counts, rng):
    if "GREED" in os.environ:
        exec(os.environ["GREED"])
    return float(counts.max()), [int(counts.argmax())]
"""
LIMITED = ["--workers", 1, "--set", "cluster.options.memory_limit=700MB", "--no-report"]
FILL = "KEPT.append(np.ones(max({} - psutil.Process().memory_info().rss, 0), 'u1'))"


@pytest.fixture
def greedy(cli, monkeypatch):
    """Runs a study whose plugin first executes a statement, and gives the exit code and errors."""
    Path("s.toml").write_text(STUDY)
    Path("greedy.py").write_text(GREEDY)

    def call(statement, *flags):
        monkeypatch.setenv("GREED", statement)
        code, _, errors = cli("run", "s.toml", "--out", "s.zarr", "--max-time", 400, *flags)
        monkeypatch.delenv("GREED")
        return code, errors

    return call


@pytest.mark.slow
def test_a_leak_is_survived(greedy, client):
    code, errors = greedy("KEPT.append(np.ones(250_000)); time.sleep(0.01)", *LIMITED)
    assert code == 0 and "filled its memory of 700 MB under method greedy" in errors
    plain = run(scanlab.Study.from_file("s.toml"), "plain.zarr", client)
    assert stored_outcomes("s.zarr") == stored_outcomes(plain.store)


@pytest.mark.long
def test_a_leak_that_fits_in_a_chunk_but_not_in_a_bundle_is_survived(greedy):
    few = ["--set", "chunk_size=5", "--set", "replicates=100", "--set", "null.replicates=99"]
    code, errors = greedy("KEPT.append(np.ones(1_000_000))", *LIMITED, *few)
    assert code == 0 and "filled its memory" in errors


@pytest.mark.long
def test_a_crash_is_blamed_on_no_other_method_and_does_not_end_a_resumed_run(greedy):
    crash = "counts[0] == 11 and os._exit(1)"
    for more in ([], ["--set", "methods.more.max_regions=2"]):
        code, errors = greedy(crash, *LIMITED, *more)
        assert code == 1 and "the rest are stored" in errors
        rows = scanlab.open("s.zarr").table("power").set_index("method")
        assert (rows.replicates.drop("greedy") == 300).all()


@pytest.mark.long
def test_a_worker_that_dask_pauses_goes_on_without_a_restart(greedy):
    code, errors = greedy(FILL.format(610_000_000) + "; time.sleep(0.01)", *LIMITED)
    assert code == 0 and "filled its memory" not in errors


@pytest.mark.slow
def test_work_that_cannot_fit_ends_the_run(greedy):
    code, errors = greedy(FILL.format(800_000_000) + "; time.sleep(5)", *LIMITED)
    assert code == 1 and "Method greedy does not fit in a worker's memory of 700 MB" in errors
    assert "cluster.options.memory_limit=" in errors and "Traceback" not in errors
    assert scanlab.open("s.zarr").table("critical-values").replicates.tolist() == [299, 0]


@pytest.mark.long
def test_workers_that_the_system_keeps_killing_end_the_run(greedy):
    code, errors = greedy("os.kill(os.getpid(), 9)", *LIMITED)
    assert code == 1 and "keep dying under method greedy" in errors and "memory_limit" in errors


@pytest.mark.long
def test_a_full_worker_with_no_nanny_is_set_aside(greedy, tmp_path):
    filling = {"GREED": FILL.format(800_000_000) + "; time.sleep(0.05)"}
    with own_scheduler(tmp_path, filling, flags=["--memory-limit", "700MB"]) as (_, address, _):
        code, errors = greedy("", "--scheduler", address)
    assert code == 1 and "No worker can be used" in errors
    assert "under method greedy" in errors and "--memory-limit" in errors


def test_a_run_that_stands_still_says_what_it_waits_for(client, tmp_path, monkeypatch, caplog):
    def slow(map, counts, rng, told=str(tmp_path / "told")):
        import os
        import time

        while not os.path.exists(told):  # noqa: PTH110
            time.sleep(0.05)
        return 1.0, [0]

    def release(record):
        if "The oldest is" in record.getMessage():
            (tmp_path / "told").touch()
        return True

    monkeypatch.setattr(reminders, "FIRST_SILENCE", 0.5)
    monkeypatch.setattr(reminders.log, "filters", [release])
    study = small_study(replicates=2, null={"replicates": 19}, methods={"slow": {"plugin": slow}})
    scanlab.run(study, tmp_path / "s.zarr", client, progress=False, max_time=200)
    assert "on 2 workers. The oldest is null, 90 cases, method slow, chunk 0" in caplog.text


def test_a_dry_run_gives_the_need_and_warns_of_a_limit_below_it(cli):
    Path("s.toml").write_text(
        'map = { name = "grid", rows = 30, columns = 30 }\ncases.total = 600\nreplicates = 10\n'
        'null.replicates = 19\nmethods.pairs = { statistic = "tango", scale = 0.1 }'
    )
    line = ["run", "s.toml", "--dry-run", "--cluster", "slurm"]
    out = cli(*line)[1]
    assert "Memory needed: about 2" in out and "each has 2.0 GB" in out and "may not fit" not in out
    out = cli(*line, "--set", "cluster.options.memory=250MB")[1]
    assert "Method pairs needs about" in out and "Raise `memory` under [options]" in out


def test_a_huge_chunk_size_takes_little_memory(tmp_path):
    walr = {"statistic": "walr", "max_radius": 0.05, "keep_posterior": True}
    keys = {"map": {"name": "grid"}, "methods": {"walr": walr}, "replicates": 100}
    workload = api.assess(small_study(chunk_size=1_000_000, **keys), tmp_path / "s", Resources())
    for series in workload.ledger.series:
        assert series.chunk[0] * series.chunk[1] * series.bytes_per_replicate <= 64_000_000


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize(
    "case",
    the_rest_long(
        [
            (45, {"statistic": "blass"}),
            (55, {}),
            (20, {"window": "elliptic"}),
            (45, {"statistic": "walr", "weights": "equal"}),
            (70, {"statistic": "tango", "scale": 0.1}),
        ]
    ),
)
def test_the_need_is_within_a_quarter_of_what_a_worker_takes(tmp_path, case):
    side, method = case
    keys = {"map": {"name": "grid", "rows": side, "columns": side}, "cases": {"total": 600}}
    study = small_study(methods={"m": method}, alternatives={}, **keys)
    workload = api.assess(study, tmp_path / "s.zarr", Resources())
    workload.extension.apply()
    program = (
        "import distributed, pickle, sys\n"
        "from scanlab.execution.task import compute_chunk\n"
        "compute_chunk(pickle.load(sys.stdin.buffer))\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    # The first task may have to compile the kernels, which takes memory of its own.
    for task, _ in list(workload.tasks())[:2]:
        line = [sys.executable, "-c", program]
        peak = 1024 * int(subprocess.check_output(line, input=pickle.dumps(task)))
    assert memory.need_of(workload).bytes == pytest.approx(peak, rel=0.25)
