"""Kubernetes, Dask Gateway and EC2, as far as one machine can stand in for them."""

import inspect
import json
import os
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import dask
import pytest

import scanlab
from scanlab.execution.resources import Resources
from tests.execution.test_deployments import description
from tests.helpers import command, rows_of, stored_outcomes
from tests.processes import free_port, listening, started, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]  # the libraries' own

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
PRIVATE = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(autouse=True)
def _this_environments_commands(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def test_hosted_configs_suit_their_classes():
    spec = json.loads(description("kubernetes", options__n_workers=3))
    assert spec["spec"]["worker"]["replicas"] == 3
    assert spec["spec"]["scheduler"]["service"]["type"] == "ClusterIP"
    for kind in ("kubernetes", "gateway", "aws"):
        deployment = Resources(cluster=kind).deployment
        inspect.signature(deployment.dask_class).bind(**deployment.options())
        inspect.signature(deployment.dask_class.adapt).bind(None, minimum=1, maximum=2)
    assert '"security": true' in description("aws")
    for kind in ("kubernetes", "aws"):
        with pytest.raises(scanlab.InputError, match="unknown key 'imag'"):
            description(kind, options__imag="x")


def test_two_runs_on_kubernetes_have_different_names():
    first, second = (json.loads(description("kubernetes")) for _ in range(2))
    assert first["metadata"]["name"] != second["metadata"]["name"]
    selector = first["spec"]["scheduler"]["service"]["selector"]
    assert selector["dask.org/cluster-name"] == first["metadata"]["name"]


def test_the_commands_of_the_pods_form_a_cluster(cli, long_study, undisturbed):
    spec, port = json.loads(description("kubernetes"))["spec"], free_port()
    scheduler, worker = (
        spec[part]["spec"]["containers"][0]["args"] for part in ("scheduler", "worker")
    )
    assert scheduler[:2] + worker[:2] == ["dask", "scheduler", "dask", "worker"]
    # The operator gives a pod these. The last of two flags counts, and keeps it to loopback.
    address = f"tcp://127.0.0.1:{port}"
    worker = [each.replace("$(DASK_WORKER_NAME)", "pod-1") for each in worker]
    pod = QUIET | {"env": os.environ | {"DASK_SCHEDULER_ADDRESS": address}}
    private = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"
    with (
        started(*private, "--port", port, program=scheduler, **pod),
        started(*private, "--nthreads", 2, program=worker, **pod),
    ):
        code, _, errors = cli("run", long_study, "--out", "s.zarr", "--scheduler", address)
    assert code == 0, errors
    assert stored_outcomes("s.zarr") == undisturbed


def test_the_commands_of_ec2_instances_form_a_cluster(cli, long_study, undisturbed, monkeypatch):
    import yaml
    from dask_cloudprovider.aws.ec2 import EC2Instance

    machines, sizes = {}, []

    async def create_vm(instance):
        """Runs what the instance would run in its container, in place of asking Amazon."""
        user_data = instance.cluster.render_process_cloud_init(instance)
        sizes.append(len(user_data.encode()))
        (line,) = (each for each in yaml.safe_load(user_data)["runcmd"] if "docker run" in each)
        words = shlex.split(line)
        inside = words[words.index(instance.docker_image) + 1 :]
        machines[instance.name] = stack.enter_context(started(program=inside, **QUIET))
        return "127.0.0.1", None

    async def destroy_vm(instance):
        for process in machines[instance.name].children(recursive=True):
            process.kill()
        machines.pop(instance.name).kill()

    monkeypatch.setattr(EC2Instance, "create_vm", create_vm)
    monkeypatch.setattr(EC2Instance, "destroy_vm", destroy_vm)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    options = {"scheduler_options": PRIVATE | {"port": free_port()}, "worker_options": PRIVATE}
    settings = [
        f"--set=cluster.options.{table}.{key}={value}"
        for table, keys in options.items()
        for key, value in keys.items()
    ]
    with ExitStack() as stack:
        where = "--cluster", "aws", "--workers", 1, "--max-time", 200, *settings
        code, out, errors = cli("run", long_study, "--out", "s.zarr", "--format", "json", *where)
        assert code == 0, errors
        assert not machines
    assert "Creating scheduler instance" in errors
    assert json.loads(out)
    assert max(sizes) <= 16384  # EC2's limit
    assert dask.config.get("distributed.comm.tls.ca-file") is None
    assert stored_outcomes("s.zarr") == undisturbed


@pytest.mark.long
def test_an_instance_that_is_still_booting_is_ended_at_the_time_limit(long_study, tmp_path):
    (tmp_path / "run.py").write_text(
        "from dask_cloudprovider.aws.ec2 import EC2Instance\n"
        "from scanlab.cli import main\n"
        "async def create_vm(instance): print('created'); return '127.0.0.1', None\n"
        "async def destroy_vm(instance): print('destroyed')\n"
        "EC2Instance.create_vm, EC2Instance.destroy_vm = create_vm, destroy_vm\n"
        "main()\n"
    )
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = f"--set=cluster.options.scheduler_options.port={closed.getsockname()[1]}"
        arguments = "run", long_study, "--cluster", "aws", "--max-time", 15, port
        with started("run.py", *arguments, program=[sys.executable], cwd=tmp_path) as driver:
            errors = driver.communicate(timeout=120)[1]
    assert driver.returncode == 1
    assert errors.count("created") == errors.count("destroyed") == 1


def test_a_study_runs_through_a_gateway(long_study, tmp_path, undisturbed, undisturbed_store):
    public, private = (f"127.0.0.1:{free_port()}" for _ in range(2))
    (tmp_path / "gateway.py").write_text(
        f"c.Proxy.address = {public!r}\n"
        f"c.DaskGateway.address = {private!r}\n"
        "c.DaskGateway.backend_class = 'dask_gateway_server.backends.local.UnsafeLocalBackend'\n"
        f"c.LocalBackend.clusters_directory = {str(tmp_path)!r}\n"
    )
    program = [sys.executable, "-m", "dask_gateway_server"]
    with (
        (tmp_path / "log").open("w") as log,
        started(
            "-f", "gateway.py", program=program, cwd=tmp_path, stdout=log, stderr=log
        ) as server,
    ):
        wait_until(lambda: "Dask-Gateway server started" in (tmp_path / "log").read_text())
        (proxy,) = server.children()
        assert listening([server, proxy]) == {"127.0.0.1"}
        where = "--cluster", "gateway", "--workers", 1, "--max-time", 200, "--no-report"
        done = command(
            *("run", long_study, "--out", "s.zarr", "--format", "json", *where),
            cwd=tmp_path,
            env=os.environ | {"DASK_GATEWAY__ADDRESS": f"http://{public}"},
        )
        assert done.returncode == 0, done.stderr
        wait_until(lambda: server.children() == [proxy], 60)
    assert rows_of(done) == rows_of(
        command("table", undisturbed_store, "power", "--format", "json")
    )
    assert stored_outcomes(tmp_path / "s.zarr") == undisturbed
