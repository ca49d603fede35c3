"""A store on a real S3 server, which is killed in mid-run."""

import subprocess
import time

import pytest

from scanlab.store.faults import SECONDS_OF_PATIENCE
from tests.helpers import SCANLAB, command, rows_of, stored_outcomes
from tests.processes import finished_records, paused_midway, wait_until
from tests.real_clusters.loopback import loopback
from tests.real_clusters.minio import ENVIRONMENT, Minio
from tests.store.test_locations import STUDY

pytestmark = pytest.mark.real_cluster

STORE = "s3://studies/long.zarr"
SECONDS_AWAY = 60


@pytest.fixture
def network():
    with loopback() as made:
        yield made


@pytest.fixture
def server(network, tmp_path):
    with Minio(network, tmp_path) as minio:
        minio.start()
        yield minio


@pytest.fixture
def scanlab(network, tmp_path):
    def call(*arguments, **variables):
        return network.run(*SCANLAB, *arguments, env=ENVIRONMENT | variables, cwd=tmp_path)

    return call


@pytest.fixture
def driver(network, server, long_study, tmp_path):
    """A run whose server has been killed, with part of the work done."""
    line = *SCANLAB, "run", long_study, "--out", STORE, "--workers", 2, "--format", "json"
    options = {"log": tmp_path / "driver.log", "stdout": subprocess.PIPE, "cwd": tmp_path}
    with network.started(*line, env=ENVIRONMENT, **options) as process:
        with paused_midway(process, server.bucket / "long.zarr"):
            server.close()
            assert len(finished_records(server.bucket / "long.zarr")) < 60
        yield process


def test_a_run_outlasts_a_restart(
    driver, server, scanlab, tmp_path, undisturbed_store, undisturbed
):
    time.sleep(SECONDS_AWAY)
    assert driver.poll() is None, (tmp_path / "driver.log").read_text()
    server.start()
    driver.communicate(timeout=600)
    errors = (tmp_path / "driver.log").read_text()
    assert driver.returncode == 0, errors
    assert "Traceback" not in errors
    assert "failed" not in errors
    for measure in ("power", "accuracy"):
        table = measure, "--format", "json"
        local = command("table", undisturbed_store, *table)
        assert rows_of(scanlab("table", STORE, *table)) == rows_of(local)
    assert scanlab("status", STORE, "--verify").returncode == 0
    assert stored_outcomes(server.download("long.zarr")) == undisturbed


def test_a_run_ends_if_the_server_stays_away_and_resumes_later(
    driver, server, scanlab, long_study, tmp_path, undisturbed
):
    driver.communicate(timeout=5 * SECONDS_OF_PATIENCE)
    errors = (tmp_path / "driver.log").read_text()
    assert driver.returncode == 1, errors
    assert "Traceback" not in errors
    assert "The fault did not pass" in errors.splitlines()[-1]
    server.start()
    resumed = scanlab("run", long_study, "--out", STORE, "--no-report")
    assert resumed.returncode == 0, resumed.stderr
    assert stored_outcomes(server.download("long.zarr")) == undisturbed


def test_a_server_that_hangs_is_waited_for_and_a_purge_deletes(network, server, scanlab, tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    store, run = "s3://studies/s.zarr", ["run", "s.toml", "--no-report", "--out"]
    assert scanlab(*run, store).returncode == scanlab("drop", store, "b").returncode == 0
    assert list(server.bucket.glob("s.zarr/outcomes/*/b-*"))
    server.process.suspend()
    line, log = (*SCANLAB, "drop", store, "b", "--purge"), tmp_path / "purge.log"
    with network.started(*line, env=ENVIRONMENT, log=log) as purge:
        wait_until(lambda: "Trying again" in log.read_text())
        server.process.resume()
        assert purge.wait(120) == 0, log.read_text()
    assert not list(server.bucket.glob("s.zarr/outcomes/*/b-*"))
    assert scanlab("status", store, "--verify").returncode == 0


def test_a_wrong_bucket_and_wrong_credentials_are_not_waited_for(server, scanlab, long_study):
    refusals = {
        "bucket does not exist": scanlab("run", long_study, "--out", "s3://other/s.zarr"),
        "signature": scanlab("status", STORE, AWS_SECRET_ACCESS_KEY="a-wrong-secret"),
        "Access Key": scanlab("status", STORE, AWS_ACCESS_KEY_ID="AWRONGKEY"),
    }
    for words, done in refusals.items():
        assert done.returncode == 2
        assert words in done.stderr
        assert "Trying again" not in done.stderr
