import logging
import sys

import pytest

from scanlab.cli import main
from scanlab.execution.local import local_client
from scanlab.methods.registry import STATISTICS
from tests.helpers import run, small_study


@pytest.fixture(autouse=True)
def _notes_are_captured(caplog):
    # A quiet local deployment raises the level of every handler it meets, pytest's included.
    caplog.set_level("INFO", "scanlab")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail where a test would skip")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session")
def client():
    """Two real worker processes, shared by the tests."""
    with local_client(2) as connected:
        yield connected


@pytest.fixture(scope="session")
def small_results(client, tmp_path_factory):
    study = small_study(cases={"expected": 90}, alpha=[0.05, 0.01])
    return run(study, tmp_path_factory.mktemp("small") / "small.zarr", client)


@pytest.fixture(scope="session")
def full_results(client, tmp_path_factory):
    """A study with every kind of method."""
    circles = {"max_radius": 0.35, "direction": "both"}
    methods = {name: circles | {"statistic": name} for name in STATISTICS}
    methods["walr"] |= {"keep_posterior": True}
    methods["gumbel"] = circles | {"p_value": "gumbel"}
    for rule in ("standard", "remove"):
        methods[rule] = {"secondary": rule, "max_clusters": 2}
    study = small_study(methods=methods, replicates=400, null={"replicates": 1999})
    return run(study, tmp_path_factory.mktemp("full") / "full.zarr", client)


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
