"""Busy and broken queues, with stand-ins for their commands and real workers as their jobs."""

import json
import os
import signal
import subprocess
import sys
import threading
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pytest

from scanlab.errors import InputError, UnfinishedError
from scanlab.execution import checks, graph
from scanlab.execution.deployments import jobs, queues
from tests.execution import stand_in_queue
from tests.execution.stand_in_queue import ACCEPTED, COMMANDS, LIMITED, REFUSED
from tests.helpers import stored_outcomes, the_rest_long
from tests.processes import started, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")]

INTERVAL = 0.3
BAD_ONCE = 'cluster.options.job_script_prologue=["mkdir bad && export PYTHONPATH=site"]'
BANNER = "Welcome to the Stampede3 Supercomputer\n7 days to go: mind the job limit\n2026\n"
DYING = 'cluster.options.job_script_prologue=["echo module: no such module >&2", "exit 1"]'


class Queue:
    def __init__(self, folder, kind, **settings):
        self.folder, self.kind = folder, kind
        self.set(**settings)
        (folder / "jobs.json").write_text("{}")
        (folder / "calls").touch()
        source = Path(stand_in_queue.__file__).read_text()
        for name in COMMANDS[kind]:
            (folder / name).write_text(f"#!{sys.executable} -S\n{source}")
            (folder / name).chmod(0o755)

    def set(self, **settings):
        (self.folder / "settings.new").write_text(json.dumps({"kind": self.kind} | settings))
        (self.folder / "settings.new").replace(self.folder / "settings.json")

    @property
    def jobs(self):
        return json.loads((self.folder / "jobs.json").read_text())

    @property
    def accepted(self):
        return len(list(self.folder.glob("*.sh")))

    def calls(self, action):
        """The time and the arguments of each."""
        lines = (self.folder / "calls").read_text().split("\n")[:-1]
        return [(time, given) for time, did, given in map(json.loads, lines) if did == action]

    def as_scanlab_sees_it(self, header=""):
        submit, _, cancel = COMMANDS[self.kind][:3]
        example = SimpleNamespace(
            submit_command=submit, cancel_command=cancel, log_directory=None, job_header=header
        )
        return queues.QUEUES[self.kind](example)

    def supply(self, most_jobs=1, workers=dict, script=lambda name: ""):
        """Return what keeps the jobs, for tests that need no Dask."""
        demand = jobs.Demand(most_jobs, threads_a_job=1, replaces=True, shrinks=True)
        return jobs.Jobs(self.as_scanlab_sees_it(), demand, script, workers)

    def options(self, workers):
        loopback = "cluster.options.interface=lo"
        keys = f"cluster.options.shared_temp_directory={self.folder / 'keys'}"
        where = ["--cluster", self.kind, "--workers", workers, "--set", loopback, "--set", keys]
        return [*where, "--out", "s.zarr", "--no-report"]

    @property
    def keys(self):
        return [path for path in (self.folder / "keys").rglob("*") if path.is_file()]


@pytest.fixture
def queue_of(tmp_path, monkeypatch):
    (folder := tmp_path / "queue").mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(jobs, "SECONDS_BETWEEN_QUERIES", INTERVAL)
    for name in ("FIRST_REMINDER", "LAST_REMINDER"):
        monkeypatch.setattr(graph, name, 0.5)
    made = []

    def make(kind, **settings):
        made.append(Queue(folder, kind, **settings))
        return made[0]

    yield make
    left = list(made[0].jobs)
    subprocess.run([COMMANDS[made[0].kind][2], *left], check=True)
    assert not left
    assert not made[0].keys


def once(condition, action):
    """In a thread, beside a run."""
    thread = threading.Thread(target=lambda: (wait_until(condition), action()), daemon=True)
    thread.start()
    return thread


@pytest.mark.parametrize("kind", the_rest_long(COMMANDS))
def test_pending_jobs_keep_their_places_and_a_limit_is_no_error(
    cli, long_study, undisturbed, queue_of, kind
):
    queue, seen = queue_of(kind, room=0, limit=5), {}

    def make_room():
        seen.update(jobs=list(queue.jobs), cancelled=queue.calls("cancel"))
        queue.set(room=1, limit=5)

    once(lambda: len(queue.calls("query")) > 8, make_room)
    code, _, errors = cli("run", long_study, *queue.options(8))
    assert code == 0, errors
    assert seen == {"jobs": ["101", "102", "103", "104", "105"], "cancelled": []}
    assert queue.accepted == 5
    assert "Waiting for a worker. Jobs: 5 pending in the queue" in errors
    assert f"Going on with 5 jobs, since the queue says: {LIMITED[kind]}" in errors
    assert len(queue.calls("submit")) - 5 <= 1 + len(queue.calls("query")) / 7
    assert min(b - a for (a, _), (b, _) in pairwise(queue.calls("query"))) >= INTERVAL
    assert stored_outcomes("s.zarr") == undisturbed


@pytest.mark.parametrize("kind", COMMANDS)
def test_a_refusal_is_given_in_the_queues_own_words(cli, long_study, queue_of, kind):
    queue = queue_of(kind, refuses=True)
    code, _, errors = cli("run", long_study, *queue.options(8))
    assert code == 2
    assert errors.endswith(f"{REFUSED[kind]}\n")
    assert len(queue.calls("submit")) == 1


@pytest.mark.parametrize("kind", COMMANDS)
def test_jobs_that_keep_dying_end_the_run_with_a_log(cli, long_study, queue_of, kind):
    queue = queue_of(kind)
    code, _, errors = cli("run", long_study, *queue.options(1), "--set", DYING)
    assert code == 1
    assert "module: no such module" in errors
    assert queue.accepted == 3


def test_a_first_job_that_dies_is_replaced(cli, long_study, undisturbed, queue_of):
    queue = queue_of("slurm")
    dying_once = 'cluster.options.job_script_prologue=["mkdir died && exit 1"]'
    code, _, errors = cli("run", long_study, *queue.options(1), "--set", dying_once)
    assert code == 0, errors
    assert queue.accepted == 2
    assert stored_outcomes("s.zarr") == undisturbed


def test_jobs_that_have_served_may_all_end_at_once(queue_of):
    queue, names, gone = queue_of("slurm", room=0), [], threading.Event()
    supply = queue.supply(
        most_jobs=12,
        script=lambda name: names.append(name) or "",
        workers=lambda: {
            name: jobs.Worker(name, is_busy=True) for name in names[:12] if not gone.is_set()
        },
    )
    with supply:
        supply.need(100)
        wait_until(lambda: "12 running" in supply.awaited())
        supply.need(99)
        subprocess.run(["scancel", *queue.jobs], check=True)  # as at their wall time
        gone.set()
        wait_until(lambda: supply.need(99) or len(queue.jobs) == 12)
    tenth, eleventh = (time for time, _ in queue.calls("submit")[21:23])
    assert any(tenth < time < eleventh for time, _ in queue.calls("query"))  # ten at a time


def test_a_queue_that_does_not_answer_has_lost_no_job(cli, long_study, queue_of):
    queue = queue_of("slurm", room=0, is_mute=True)
    once(lambda: len(queue.calls("query")) > 8, lambda: os.kill(os.getpid(), signal.SIGTERM))
    code, _, errors = cli("run", long_study, *queue.options(200))
    assert code == 1
    assert "Jobs: 60 pending in the queue. The queue did not answer" in errors
    assert queue.accepted == 60  # one for each task
    assert len(queue.calls("cancel")) == 1


def test_max_time_holds_while_jobs_are_pending(cli, long_study, queue_of):
    code, _, errors = cli("run", long_study, *queue_of("slurm", room=0).options(3), "--max-time", 3)
    assert code == 1
    assert "Stopped at the time limit" in errors


def test_jobs_that_the_last_tasks_cannot_use_are_cancelled(cli, queue_of):
    Path("slow.py").write_text(
        "import time\ndef test(map, counts, rng):\n    time.sleep(0.5)\n    return None\n"
    )
    Path("s.toml").write_text(
        "replicates = 3\nchunk_size = 1\nmap = { name = 'grid', rows = 3, columns = 3 }\n"
        "cases.total = 9\nmethods.m = { plugin = 'slow.py:test', null = 'none' }\n"
    )
    queue = queue_of("slurm")
    assert cli("run", "s.toml", *queue.options(20))[0] == 0
    assert queue.accepted == 3
    assert queue.calls("cancel")[0][1][0] == "103"
    assert "101" not in queue.calls("cancel")[0][1]


def test_a_job_on_a_node_with_another_version_is_replaced(cli, long_study, undisturbed, queue_of):
    Path("site/scanlab").mkdir(parents=True)
    Path("site/scanlab/__init__.py").write_text("__version__ = '0.0.1'")
    queue = queue_of("slurm")
    code, _, errors = cli("run", long_study, *queue.options(1), "--set", BAD_ONCE)
    assert code == 0, errors
    assert "has scanlab 0.0.1" in errors
    assert queue.accepted == 2
    assert stored_outcomes("s.zarr") == undisturbed


@pytest.mark.long
def test_a_job_on_a_node_that_hangs_is_replaced(cli, long_study, queue_of, monkeypatch):
    monkeypatch.setattr(checks, "SECONDS_TO_ANSWER", 2)
    Path("site/scanlab").mkdir(parents=True)
    Path("site/scanlab/__init__.py").write_text("import time; time.sleep(1000)")
    queue = queue_of("slurm")
    code, _, errors = cli(
        "run", long_study, *queue.options(1), "--set", BAD_ONCE, "--max-time", 200
    )
    assert code == 0, errors
    assert "has not answered" in errors


@pytest.mark.long
def test_a_slow_starter_is_awaited_though_all_other_jobs_die(cli, long_study, queue_of):
    only_one = 'cluster.options.job_script_prologue=["mkdir good || exit 1", "sleep 3"]'
    queue = queue_of("slurm", room=12)
    code, _, errors = cli("run", long_study, *queue.options(12), "--set", only_one)
    assert code == 0, errors
    assert queue.accepted > 12


def test_jobs_that_cannot_be_cancelled_are_named(cli, long_study, queue_of):
    queue = queue_of("slurm", room=0, is_deaf=True)
    once(lambda: len(queue.jobs) == 2, lambda: os.kill(os.getpid(), signal.SIGTERM))
    assert "Cancel them: scancel 101 102" in cli("run", long_study, *queue.options(2))[2]
    queue.set(room=0)
    subprocess.run(["scancel", "101", "102"], check=True)


def test_ctrl_c_is_not_taken_for_success(long_study, queue_of, tmp_path):
    queue = queue_of("slurm", room=0)
    with started("run", long_study, *queue.options(2), cwd=tmp_path) as driver:
        wait_until(lambda: len(queue.jobs) == 2)
        os.killpg(driver.pid, signal.SIGINT)
        assert "Interrupted" in driver.communicate(timeout=60)[1]
    assert driver.returncode == 130


def test_a_lost_session_leaves_no_job_and_no_key(long_study, queue_of, tmp_path):
    queue = queue_of("slurm", room=0)
    with started("run", long_study, *queue.options(4), cwd=tmp_path) as driver:
        wait_until(lambda: len(queue.jobs) == 4)
        assert queue.keys
        assert not any(key.stat().st_mode & 0o077 for key in queue.keys)
        driver.stdout.close()  # as the terminal has gone
        driver.stderr.close()
        os.killpg(driver.pid, signal.SIGHUP)
        driver.wait(60)
    assert not queue.jobs
    assert not queue.keys


@pytest.mark.parametrize(
    ("kind", "reply", "cancelled"),
    [
        ("slurm", ACCEPTED["slurm"], "101"),
        ("slurm", "{}", "101"),
        ("slurm", "Submitted batch job 55\nSubmitted batch job {}", "101"),
        ("pbs", ACCEPTED["pbs"], "101.head"),
        ("pbs", "{}", "101"),
        ("pbs", "Request {}.head submitted to queue: standard.", "101.head"),
        ("sge", ACCEPTED["sge"], "101"),
        ("sge", 'Your job-array {}.1-4:1 ("dask-worker") has been submitted', "101"),
        ("sge", "{}.1-4:1", "101"),
        ("lsf", ACCEPTED["lsf"], "101"),
    ],
)
def test_no_number_in_a_banner_is_taken_for_a_jobs_id(queue_of, kind, reply, cancelled):
    queue = queue_of(kind, room=0, banner=BANNER, reply=reply + "\n12 hours are left")
    seen = queue.as_scanlab_sees_it()
    id = seen.submit("")
    assert seen.states([id]) == {id: "pending"}
    assert seen.cancel([id])
    assert [given for _, given in queue.calls("cancel")] == [[cancelled]]


@pytest.mark.parametrize(
    ("kind", "reply", "header"),
    [
        ("slurm", "Submitted batch job {} on cluster far", ""),
        ("slurm", "{};far", ""),
        ("pbs", "{}.far", "#PBS -N dask-worker\n#PBS -q workq@far"),
    ],
)
def test_a_job_on_another_cluster_is_listed_and_cancelled_there(queue_of, kind, reply, header):
    queue = queue_of(kind, room=0, cluster="far", reply=reply)
    seen = queue.as_scanlab_sees_it(header)
    id = seen.submit("")
    assert seen.states([id]) == {id: "pending"}
    seen.cancel([id])
    assert not queue.jobs


def test_a_reply_without_an_id_cancels_nothing_and_says_that_a_job_may_be_left(queue_of, caplog):
    queue = queue_of("slurm", room=0, banner=BANNER, reply="Thank you")
    with queue.supply(most_jobs=5) as supply, pytest.raises(InputError, match="gives no job id"):
        wait_until(lambda: supply.need(9))
    assert "Some jobs may be left, since the queue gave no id for 1 of" in caplog.text
    assert not queue.calls("cancel")
    assert list(queue.jobs) == ["101"]
    subprocess.run(["scancel", "101"], check=True)


def test_a_long_banner_neither_hides_a_refusal_nor_makes_it_a_limit(queue_of):
    queue = queue_of("slurm", refuses=True, banner=30 * BANNER)
    with pytest.raises(queues.Refused) as refused:
        queue.as_scanlab_sees_it().submit("")
    assert str(refused.value).endswith(REFUSED["slurm"])
    assert not refused.value.is_limit
    assert not refused.value.may_be_queued


PASSING_REASONS = {  # as the queue gives each, and as it is shown
    "slurm": ("a,b Reason=PartitionTimeLimit", "PartitionTimeLimit, in the partition a,b"),
    "pbs": ("Not Running: Insufficient amo\n\tunt", "Not Running: Insufficient amount"),
    "lsf": ("Job slot limit reached: 3 hosts", "Job slot limit reached: 3 hosts"),
}


@pytest.mark.parametrize("kind", the_rest_long(PASSING_REASONS))
def test_a_job_that_may_yet_start_is_awaited_with_the_queues_reason(queue_of, kind):
    why, shown = PASSING_REASONS[kind]
    queue = queue_of(kind, room=0, why=why)
    with queue.supply() as supply:
        wait_until(lambda: supply.need(9) or len(queue.calls("query")) > 3)
        assert supply.awaited().endswith(f"1 pending in the queue. The queue's reason: {shown}.")
    assert queue.accepted == 1


@pytest.mark.parametrize(
    ("kind", "why"),
    [
        ("slurm", "all Reason=QOSMaxWallDurationPerJobLimit"),
        ("pbs", "Can Never Run: Insufficient amount of resource: ncpus"),
        ("sge", 'cannot run in queue "all.q" because of cluster queue'),
    ],
)
def test_a_job_that_can_never_start_ends_the_run(queue_of, kind, why):
    queue = queue_of(kind, room=0, why=why)
    with queue.supply() as supply, pytest.raises(UnfinishedError, match="cannot start") as ended:
        wait_until(lambda: supply.need(9))
    assert why.removeprefix("all Reason=") in str(ended.value)


@pytest.mark.long
def test_a_job_that_is_held_after_a_failed_start_is_replaced(queue_of):
    queue = queue_of("slurm", room=0, why="all Reason=launch failed requeued held")
    with queue.supply() as supply, pytest.raises(UnfinishedError, match="job 103: launch failed"):
        wait_until(lambda: supply.need(9))


def test_a_running_job_that_has_lost_its_worker_is_replaced(queue_of, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jobs, "_QUERIES_WITHOUT_A_WORKER", 1000)
    queue, names, gone = queue_of("sge"), [], threading.Event()
    supply = queue.supply(
        script=lambda name: names.append(name) or "sleep 600",
        workers=lambda: {name: jobs.Worker(name, True) for name in names if not gone.is_set()},
    )
    with supply:
        wait_until(lambda: supply.awaited() == "Jobs: 1 running.")
        gone.set()
        wait_until(lambda: "1 running but no longer connected" in supply.awaited())
        monkeypatch.setattr(jobs, "_QUERIES_WITHOUT_A_WORKER", 2)
        wait_until(lambda: list(queue.jobs) == ["102"])
