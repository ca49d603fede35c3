"""The bundled config, on a real Kubernetes control plane with the real Dask operator."""

import signal
from contextlib import contextmanager

import pytest

from tests.helpers import SCANLAB, command, rows_of, stored_outcomes
from tests.processes import paused_midway, wait_until
from tests.real_clusters import minio
from tests.real_clusters.control_plane import ControlPlane
from tests.real_clusters.loopback import loopback

pytestmark = pytest.mark.real_cluster

WORKERS = "--selector=dask.org/component=worker"
QUICK = "cluster.options.port_forward_cluster_ip=true"
TOO_LARGE = [f"cluster.options.resources.{each}.cpu='64'" for each in ("requests", "limits")]
CREDENTIALS = [f"cluster.options.env.{name}={text!r}" for name, text in minio.ENVIRONMENT.items()]


@pytest.fixture(scope="module")
def network():
    with loopback() as made:
        yield made


@pytest.fixture(scope="module")
def server(network, tmp_path_factory):
    with minio.Minio(network, tmp_path_factory.mktemp("s3")) as made:
        made.start()
        yield made


@pytest.fixture(scope="module")
def cluster(network, tmp_path_factory):
    with ControlPlane(network, tmp_path_factory.mktemp("kubernetes")) as made:
        made.start()
        yield made


@pytest.fixture
def running(network, server, cluster, long_study, tmp_path):
    """Starts a run, and checks afterwards that it has left nothing in the cluster."""

    @contextmanager
    def start(store, *settings):
        line = *SCANLAB, "run", long_study, "--out", f"s3://studies/{store}", "--no-report"
        where = "--cluster", "kubernetes", "--workers", 2
        flags = [f"--set={each}" for each in (*CREDENTIALS, *settings)]
        options = {"env": minio.ENVIRONMENT | cluster.environment, "cwd": tmp_path}
        with network.started(*line, *where, *flags, log=tmp_path / "log", **options) as driver:
            yield driver
        # Kubernetes deletes what belonged to the Dask cluster in its own time.
        wait_until(lambda: not cluster.left(), 300)

    yield start
    cluster.kubectl("delete", "daskclusters,daskautoscalers", "--all")


@pytest.fixture
def ended(tmp_path):
    """Waits for a run to end with this exit code, and gives what it printed."""

    def wait(driver, code):
        found, printed = driver.wait(300), (tmp_path / "log").read_text()
        assert found == code, printed
        assert "Traceback" not in printed
        return printed

    return wait


def test_a_study_runs_though_a_pod_is_deleted(
    running, ended, network, server, cluster, undisturbed_store, undisturbed
):
    with running("long.zarr") as driver:
        with paused_midway(driver, server.bucket / "long.zarr"):
            (autoscaler,) = cluster.get("daskautoscalers")
            assert (autoscaler["spec"]["minimum"], autoscaler["spec"]["maximum"]) == (1, 2)
            assert "deleted" in cluster.kubectl("delete", "pods", WORKERS)
        ended(driver, 0)
    table = "power", "--format", "json"
    stored = network.run(*SCANLAB, "table", "s3://studies/long.zarr", *table, env=minio.ENVIRONMENT)
    assert rows_of(stored) == rows_of(command("table", undisturbed_store, *table))
    assert stored_outcomes(server.download("long.zarr")) == undisturbed


def test_a_cluster_that_the_operator_leaves_pending_is_used(running, ended, server, cluster):
    """The operator's handlers race, and may leave that phase on a cluster that is ready."""
    with cluster.never_running(), running("pending.zarr", QUICK) as driver:
        with paused_midway(driver, server.bucket / "pending.zarr"):
            assert [each["status"]["phase"] for each in cluster.get("daskclusters")] == ["Pending"]
        ended(driver, 0)


def test_the_operator_adds_workers_to_a_cluster_that_has_none(running, ended, server, undisturbed):
    with running("grown.zarr", "cluster.options.n_workers=0", "cluster.adapt.minimum=0") as driver:
        ended(driver, 0)
    assert stored_outcomes(server.download("grown.zarr")) == undisturbed


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 1)])
def test_a_run_is_stopped_while_its_pods_are_pending(running, ended, tmp_path, number, code):
    with running("stopped.zarr", *TOO_LARGE) as driver:
        wait_until(lambda: "Insufficient cpu" in (tmp_path / "log").read_text())
        driver.send_signal(number)
        ended(driver, code)


def test_a_scheduler_that_fits_on_no_node_is_given_up(running, ended):
    with running("large.zarr", *TOO_LARGE, "cluster.options.start_timeout=10s") as driver:
        assert "did not answer in 10 s" in ended(driver, 1)


def test_an_image_that_cannot_be_pulled_is_named(running, ended):
    image = "cluster.options.image=registry.example.org/private"
    with running("unpulled.zarr", image, "cluster.options.resource_timeout=20") as driver:
        last = ended(driver, 1).splitlines()[-1]
    assert "the image cannot be pulled" in last
    assert 'Back-off pulling image "registry.example.org/private"' in last


def test_the_cluster_of_a_killed_run_is_deleted_once_it_is_idle(running, cluster, tmp_path):
    # The scheduler takes five of the node's eight cores, so that no worker fits.
    cores = [f"cluster.options.resources.{each}.cpu='5'" for each in ("requests", "limits")]
    with running("killed.zarr", *cores, QUICK, "cluster.options.idle_timeout=40") as driver:
        said = "Waiting for a worker. Kubernetes says: Unschedulable"
        wait_until(lambda: said in (tmp_path / "log").read_text())
        driver.kill()
        assert cluster.left()
