import logging
import sys

import pytest

from scanlab.cli import main
from scanlab.execution.local import local_client
from tests.helpers import run, small_study


@pytest.fixture(autouse=True)
def _notes_are_captured(caplog):
    # A quiet local deployment raises the level of every handler it meets, pytest's included.
    caplog.set_level("INFO", "scanlab")


@pytest.fixture(scope="session")
def client():
    """Two real worker processes, shared by the tests."""
    with local_client(2) as connected:
        yield connected


@pytest.fixture(scope="session")
def small_results(client, tmp_path_factory):
    study = small_study(cases={"expected": 90}, alpha=[0.05, 0.01])
    return run(study, tmp_path_factory.mktemp("small") / "small.zarr", client)


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process, in an empty folder: (exit code, out, err)."""
    monkeypatch.chdir(tmp_path)
    log = logging.getLogger("scanlab")
    monkeypatch.setattr(log, "propagate", True)

    def call(*arguments):
        monkeypatch.setattr(log, "handlers", [])
        monkeypatch.setattr(sys, "argv", ["scanlab", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return call
