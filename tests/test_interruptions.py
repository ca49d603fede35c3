"""Real processes, really stopped."""

import os
import pty
import signal
import subprocess
import sys

import psutil
import pytest

import scanlab
from tests.helpers import file_times, run, stored_outcomes
from tests.processes import LONG_STUDY, finished_records, is_alive, started, wait_until


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "long.toml"
    path.write_text(LONG_STUDY)
    return path


@pytest.fixture(scope="module")
def undisturbed(study, client):
    return stored_outcomes(
        run(scanlab.Study.from_file(study), study.with_suffix(".zarr"), client).store
    )


def assert_resumes(study, store, client, undisturbed):
    """The study finishes as if nothing had happened, and finished chunks are not touched."""
    finished = {(record.parents[1], record.name[:-2]) for record in finished_records(store)}
    before = {
        path: time
        for path, time in file_times(store).items()
        if (path.parents[1], path.name[:-2]) in finished
    }
    run(scanlab.Study.from_file(study), store, client)
    assert stored_outcomes(store) == undisturbed
    assert before.items() <= file_times(store).items()


@pytest.mark.parametrize(("sent", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_run_resumes(study, tmp_path, client, undisturbed, sent, code):
    store = tmp_path / "s.zarr"
    with started("run", study, "--out", store) as driver:
        wait_until(lambda: len(finished_records(store)) >= 3)
        family = [driver, *driver.children(recursive=True)]
        sockets = [socket for process in family for socket in process.net_connections()]
        # Ctrl-C reaches the whole group; kill -9 is aimed at the driver alone.
        (os.killpg if sent == signal.SIGINT else os.kill)(driver.pid, sent)
        _, errors = driver.communicate(timeout=60)
        wait_until(lambda: not any(map(is_alive, family)), 20)
    assert driver.returncode == code
    assert "Traceback" not in errors
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert len(finished_records(store)) < 60
    assert_resumes(study, store, client, undisturbed)


def test_a_script_needs_no_main_guard_and_a_terminal_gets_a_bar(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import scanlab\n"
        "study = scanlab.Study(map={'name': 'grid'}, cases={'total': 9}, methods={'c': {}})\n"
        "print(scanlab.run(study, workers=1).power().replicates.item())\n"
    )
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    done = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=environment,
        timeout=120,
    )
    os.set_blocking(screen, False)
    shown = b""
    with pytest.raises(BlockingIOError):
        while True:
            shown += os.read(screen, 1 << 16)
    os.close(screen)
    os.close(terminal)
    assert (done.returncode, done.stdout) == (0, b"1000\n")
    assert "━" in shown.decode()
    assert b"a second, 0:00:00 left" in shown
