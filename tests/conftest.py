import logging
import os
import sys

import pytest

import scanlab
from scanlab.cli import main
from scanlab.execution.resources import Resources
from tests.helpers import OVER_CIRCLES, file_times, run, small_study, stored_outcomes, wide_study
from tests.processes import LONG_STUDY, WIDE_STUDY, chunk_of, finished_records

# The processes that run the tests fill the cores. No result depends on this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
collect_ignore = ["real_clusters/kubelet.py"]  # a program, which needs the extra `kubernetes`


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
    with Resources(workers=2).connected() as connected:
        yield connected


@pytest.fixture(scope="session")
def small_results(client, tmp_path_factory):
    study = small_study(cases={"expected": 90}, alpha=[0.05, 0.01])
    return run(study, tmp_path_factory.mktemp("small") / "small.zarr", client)


@pytest.fixture(scope="session")
def full_results(client, tmp_path_factory):
    """A study with every kind of method."""
    circles = {"max_radius": 0.35, "direction": "both"}
    methods = {name: circles | {"statistic": name} for name in OVER_CIRCLES}
    methods["walr"] |= {"keep_posterior": True}
    methods["gumbel"] = circles | {"p_value": "gumbel"}
    for rule in ("standard", "remove"):
        methods[rule] = {"secondary": rule, "max_clusters": 2}
    study = small_study(methods=methods, replicates=400, null={"replicates": 1999})
    return run(study, tmp_path_factory.mktemp("full") / "full.zarr", client)


@pytest.fixture(scope="session")
def wide_results(client, tmp_path_factory):
    return run(wide_study(), tmp_path_factory.mktemp("wide") / "wide.zarr", client)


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


@pytest.fixture(scope="session")
def long_study(tmp_path_factory, request):
    """A study file with 60 tasks, long enough to interrupt. A test may ask for the "wide" one."""
    path = tmp_path_factory.mktemp("long") / "long.toml"
    path.write_text(WIDE_STUDY if getattr(request, "param", "") == "wide" else LONG_STUDY)
    return path


@pytest.fixture(scope="session")
def undisturbed_store(long_study, client):
    return run(scanlab.Study.from_file(long_study), long_study.with_suffix(".zarr"), client).store


@pytest.fixture(scope="session")
def undisturbed(undisturbed_store):
    return stored_outcomes(undisturbed_store)


@pytest.fixture
def assert_resumes(long_study, client, undisturbed):
    """Checks that the long study finishes as if nothing had happened, leaving sound chunks be."""

    def check(store, spoilt=()):
        sound = set(map(chunk_of, finished_records(store))) - set(map(chunk_of, spoilt))
        before = {path: time for path, time in file_times(store).items() if chunk_of(path) in sound}
        run(scanlab.Study.from_file(long_study), store, client)
        assert stored_outcomes(store) == undisturbed
        assert before.items() <= file_times(store).items()

    return check
