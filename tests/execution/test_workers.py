"""Users' own clusters: with workers that are unfit, that hang, or that are yet to come."""

import logging
import os
import shutil
import sys
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from distributed.diagnostics.plugin import SchedulerPlugin

import scanlab
from scanlab.execution import checks, graph
from scanlab.execution.supply import Supply
from tests.helpers import run, small_study, stored_outcomes
from tests.processes import finished_records, own_scheduler, started, wait_until

UNFIT = {
    "has scanlab 0.0.1": "__version__ = '0.0.1'",
    "cannot import scanlab": "raise ImportError('gone')",
}


def with_package(folder, source):
    (folder / "scanlab").mkdir(parents=True)
    (folder / "scanlab" / "__init__.py").write_text(source)
    return {"PYTHONPATH": str(folder)}


@pytest.fixture
def unfit(tmp_path):
    return [with_package(tmp_path / str(n), source) for n, source in enumerate(UNFIT.values())]


def wait_for_workers(address, count):
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(count, timeout=120)


@pytest.mark.slow
def test_unfit_workers_are_set_aside(cli, long_study, undisturbed, tmp_path, unfit, monkeypatch):
    monkeypatch.setattr(Supply, "patience", 5)
    with own_scheduler(tmp_path, *unfit, {}) as (_, address, workers):
        wait_for_workers(address, 3)
        code, _, errors = cli("run", long_study, "--out", "s.zarr", "--scheduler", address)
        assert code == 0, errors
        assert all(problem in errors for problem in UNFIT)
        assert errors.count("It is set aside") == 2
        assert stored_outcomes("s.zarr") == undisturbed

        workers[-1].kill()
        code, _, errors = cli("run", long_study, "--out", "t.zarr", "--scheduler", address)
        assert code == 1
        assert "No worker can be used" in errors
        assert not finished_records("t.zarr")
        assert not Path("t.zarr/failures").exists()
        assert all(worker.poll() is None for worker in workers[:-1])


@pytest.mark.slow
def test_workers_with_other_code_or_another_python_are_refused(
    cli, long_study, tmp_path, monkeypatch
):
    monkeypatch.setattr(Supply, "patience", 1)
    package = shutil.copytree(Path(scanlab.__file__).parent, tmp_path / "code" / "scanlab")
    with (package / "errors.py").open("a") as file:
        file.write("CHANGED = 1\n")
    (tmp_path / "python").mkdir()
    (tmp_path / "python" / "sitecustomize.py").write_text(
        "import platform\nplatform.python_version = lambda: '3.99.0'\n"
    )
    paths = [{"PYTHONPATH": str(tmp_path / each)} for each in ("code", "python")]
    with own_scheduler(tmp_path, *paths) as (_, address, _):
        wait_for_workers(address, 2)
        code, _, errors = cli("run", long_study, "--out", "s.zarr", "--scheduler", address)
    assert code == 1 and not finished_records("s.zarr")
    assert f"has scanlab {scanlab.__version__} (code " in errors and "has Python 3.99" in errors


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_worker_that_cannot_see_the_store_is_given_no_work(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The one path names a different folder in each process, as /scratch does on each node.
    with pytest.raises(scanlab.UnfinishedError, match="cannot use the store"):
        run(small_study(), "/proc/self/cwd/s.zarr", client)
    assert not finished_records(tmp_path / "s.zarr")


@pytest.mark.slow
def test_a_worker_that_does_not_answer_is_set_aside(
    cli, long_study, undisturbed, tmp_path, monkeypatch
):
    monkeypatch.setattr(checks, "SECONDS_TO_ANSWER", 3)
    with own_scheduler(tmp_path, {}, {}) as (_, address, workers):
        wait_for_workers(address, 2)
        workers[0].suspend()
        code, _, errors = cli("run", long_study, "--out", "s.zarr", "--scheduler", address)
    assert code == 0, errors
    assert "has not answered in 3 s" in errors
    assert stored_outcomes("s.zarr") == undisturbed


@pytest.mark.slow
def test_what_a_slow_worker_holds_is_done_elsewhere(tmp_path, monkeypatch):
    monkeypatch.setattr(graph, "LEAST_STALL", 1)
    (tmp_path / "m.py").write_text(
        "import os, time\n"
        "def test(map, counts, rng):\n"
        "    if 'HANGS' in os.environ:\n"
        "        open(os.environ['HANGS'], 'w').close()\n"
        "        time.sleep(1000)\n"
        "    return float(counts[0]), [0]\n"
    )
    study = small_study(chunk_size=50, methods={"m": {"plugin": f"{tmp_path / 'm.py'}:test"}})
    with (
        own_scheduler(tmp_path, {"HANGS": str(tmp_path / "hung")}, {}) as (_, address, _),
        Client(address, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        results = scanlab.run(study, tmp_path / "s.zarr", client, progress=False, max_time=120)
    assert (tmp_path / "hung").exists()
    assert set(results.power().replicates.values.flat) == {300}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("moment", "limit"), [("before", 6), pytest.param("during", 15, marks=pytest.mark.long)]
)
def test_max_time_holds_when_the_scheduler_hangs(long_study, tmp_path, moment, limit):
    with own_scheduler(tmp_path) as (scheduler, address, _):
        if moment == "before":
            scheduler.suspend()
        arguments = "--out", tmp_path / "s.zarr", "--scheduler", address, "--max-time", limit
        # Dask alone would then wait for an hour, or for ever.
        patient = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1h"}
        line = "run", long_study, "--set", "replicates=4000000", *arguments
        with started(*line, env=patient) as driver:
            wait_until(
                lambda: moment == "before" or finished_records(tmp_path / "s.zarr") or driver.poll()
            )
            scheduler.suspend()
            _, errors = driver.communicate(timeout=120)
    assert driver.returncode == 1
    assert "Stopped at the time limit" in errors
    assert "Traceback" not in errors


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_an_adaptive_cluster_grows_from_no_workers(tmp_path):
    class Count(SchedulerPlugin):
        most = 0

        def add_worker(self, scheduler, worker):
            self.most = max(self.most, len(scheduler.workers))

    (tmp_path / "m.py").write_text(
        "import os, time\n"
        "def test(map, counts, rng, arrivals):\n"
        "    open(f'{arrivals}/{os.getpid()}', 'w').close()\n"
        "    if len(os.listdir(arrivals)) < 3:\n"
        "        time.sleep(0.04)\n"
        "    return 1.0, [0]\n"
    )
    # The work is slow until three workers have come, and fewer could not finish it in time.
    (tmp_path / "arrivals").mkdir()
    method = {
        "plugin": f"{tmp_path / 'm.py'}:test",
        "options": {"arrivals": f"{tmp_path}/arrivals"},
    }
    study = small_study(replicates=5000, chunk_size=25, methods={"m": method})
    private = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.CRITICAL,
    }
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, **private) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.scheduler.add_plugin(count := Count(), name="count")
        cluster.adapt(minimum=0, maximum=3)
        scanlab.run(study, tmp_path / "s.zarr", client, progress=False, max_time=200)
    assert count.most == 3
