"""Instances on EC2, against moto's server on loopback.

What an instance would run is started in this process. The addresses that moto makes up for its
instances are never used.
"""

import asyncio
import os
import socket
import subprocess
import sys
from contextlib import contextmanager

import dask
import pytest
from distributed import Event, Scheduler, Worker

import scanlab
from scanlab.errors import UnfinishedError
from scanlab.execution.deployments import ec2, instances
from scanlab.execution.deployments.config import ClusterConfig
from scanlab.execution.deployments.deployment import Deployment
from scanlab.execution.supply import supply_of
from tests.processes import free_port, started, wait_until
from tests.store import slow_s3

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]  # the libraries' own

DENIED = "docker: Error response from daemon: pull access denied for scanlab."


@pytest.fixture(scope="module")
def moto_port(tmp_path_factory):
    port, folder = free_port(), tmp_path_factory.mktemp("moto")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    environment = os.environ | slow_s3.environment(port) | {"MOTO_EC2_LOAD_DEFAULT_AMIS": "false"}
    program = [sys.executable, slow_s3.__file__]
    with started(port, folder, program=program, env=environment, **quiet) as server:
        wait_until(server.net_connections)
        yield port


class Cloud:
    """Decides what becomes of each new instance, and keeps what runs on it."""

    def __init__(self, api, port):
        self.api, self.port = api, port
        self.fates = []  # of the next instances: "runs", "shuts down" or "hangs"
        self.ids, self.servers = [], {}
        self.group = api.describe_security_groups()["SecurityGroups"][0]["GroupId"]

    async def boot(self, instance):
        self.ids.append(id := instance.instance["InstanceId"])
        fate = self.fates.pop(0) if self.fates else "runs"
        private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        private["security"] = instance.cluster.security
        if fate == "shuts down":
            self.api.terminate_instances(InstanceIds=[id])
            instance.cluster.boto_session.register(
                "after-call.ec2.GetConsoleOutput",
                lambda parsed, **_: parsed.update(Output=f"booting\r\n{DENIED}\r\npower off"),
            )
        elif fate == "runs" and instance.name.endswith("scheduler"):
            self.servers[id] = await Scheduler(port=self.port, protocol="tls", **private)
        elif fate == "runs":
            worker = Worker(instance.scheduler, name=instance.name, nthreads=1, **private)
            self.servers[id] = await worker

    def running(self):
        reply = self.api.describe_instances(InstanceIds=self.ids)
        found = [each for group in reply["Reservations"] for each in group["Instances"]]
        return {each["InstanceId"] for each in found if each["State"]["Name"] != "terminated"}

    @contextmanager
    def client(self, workers, *, adapts=True, **options):
        config = ClusterConfig.from_file("aws")
        options = {"ami": "ami-12345678", "security_groups": [self.group]} | options
        options["scheduler_options"] = {"port": self.port}
        changes = {"options": config.options | options, "adapt": config.adapt if adapts else None}
        with Deployment.of(config.model_copy(update=changes), workers).client(100) as client:
            yield client


@pytest.fixture
def cloud(moto_port, monkeypatch):
    import boto3
    from dask_cloudprovider.aws.ec2 import EC2Instance

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in slow_s3.environment(moto_port).items():
        monkeypatch.setenv(name, value)
    api = boto3.Session().client("ec2", endpoint_url=f"http://127.0.0.1:{moto_port}")
    made = Cloud(api, free_port())
    destroy = EC2Instance.destroy_vm

    async def configure_vm(instance, _):
        await made.boot(instance)
        return "127.0.0.1", None

    async def destroy_vm(instance):
        await destroy(instance)
        if (server := made.servers.get(instance.instance["InstanceId"])) is not None:
            await server.close()

    monkeypatch.setattr(EC2Instance, "configure_vm", configure_vm)
    monkeypatch.setattr(EC2Instance, "destroy_vm", destroy_vm)
    monkeypatch.setattr(ec2, "SECONDS_BETWEEN_QUERIES", 0.05)
    return made


def wait_for_the_error(client):
    with pytest.raises(UnfinishedError) as raised:
        wait_until(lambda: supply_of(client).need(100))
    return str(raised.value)


@pytest.mark.parametrize("turn", [pytest.param(1, marks=pytest.mark.long), 3])
def test_idle_instances_are_ended_and_a_busy_one_is_not(cloud, turn):
    """The busy instance is the first or the last of three that were launched."""
    with cloud.client(3) as client:
        client.wait_for_workers(3, timeout=120)
        scheduler, busy = cloud.ids[0], cloud.ids[turn]
        address = cloud.servers[busy].address
        task = client.submit(lambda: Event("go").wait(120), workers=[address])
        wait_until(lambda: client.processing()[address])
        supply_of(client).need(0)
        wait_until(lambda: len(cloud.running()) == 2)
        assert cloud.running() == {scheduler, busy}
        Event("go", client).set()
        assert task.result(120)
    assert not cloud.running()


def test_instances_are_replaced_however_they_fail(cloud, monkeypatch, caplog):
    monkeypatch.setattr(instances, "SECONDS_TO_RECONNECT", 0.1)
    cloud.fates = ["runs", "shuts down"]
    with cloud.client(1) as client:
        supply = supply_of(client)

        def next_worker(number):
            wait_until(lambda: len(cloud.ids) > number and cloud.ids[number] in cloud.servers)
            wait_until(lambda: "0 starting, 1 connected" in supply.awaited())
            assert cloud.running() == {cloud.ids[0], cloud.ids[number]}
            supply.need(100 - number)
            return cloud.servers[cloud.ids[number]]

        next_worker(2)
        cloud.api.terminate_instances(InstanceIds=[cloud.ids[2]])
        worker = next_worker(3)
        asyncio.run_coroutine_threadsafe(worker.close(), worker.loop.asyncio_loop)
        supply.set_aside(next_worker(4).address, "It has another version.")
        next_worker(5)
    assert not cloud.running()
    assert "may still be running" not in caplog.text


@pytest.mark.long
def test_without_adapt_none_is_replaced(cloud):
    cloud.fates = ["runs", "shuts down"]
    with cloud.client(1, adapts=False) as client:
        assert "without [adapt] none is replaced" in wait_for_the_error(client)
    assert len(cloud.ids) == 2


def test_workers_that_cannot_pull_the_image_end_the_run(cloud):
    cloud.fates = ["runs"] + ["shuts down"] * 10
    with cloud.client(1) as client:
        message = wait_for_the_error(client)
    assert "docker_image" in message
    assert DENIED in message
    assert len(cloud.ids) == 1 + 3
    assert not cloud.running()


@pytest.mark.long
def test_workers_that_never_connect_end_the_run(cloud):
    cloud.fates = ["runs"] + ["hangs"] * 10
    with cloud.client(3, start_timeout="0.2s") as client:
        assert "brought no worker in 0.2 s" in wait_for_the_error(client)
    assert not cloud.running()


@pytest.mark.parametrize(
    ("fate", "limit", "words"),
    [("shuts down", "10m", DENIED), ("hangs", 0.2, "did not answer in 0.2 s")],
)
def test_a_scheduler_that_does_not_come_ends_the_run(cloud, fate, limit, words):
    cloud.fates = [fate]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", cloud.port))
        with pytest.raises(UnfinishedError, match=words), cloud.client(1, start_timeout=limit):
            pass
    assert len(cloud.ids) == 1
    assert not cloud.running()


def test_the_reason_why_ec2_refused_the_scheduler_is_given(cloud):
    with pytest.raises(UnfinishedError, match="InvalidSubnetID"), cloud.client(1, subnet_id="no"):
        pass


@pytest.mark.long
def test_instances_are_ended_though_the_scheduler_is_lost(cloud):
    with dask.config.set({"distributed.comm.timeouts.connect": 5}), cloud.client(1) as client:
        client.wait_for_workers(1, timeout=120)
        scheduler = cloud.servers[cloud.ids[0]]
        asyncio.run_coroutine_threadsafe(scheduler.close(), scheduler.loop.asyncio_loop).result()
    assert not cloud.running()


@pytest.mark.long
def test_instances_that_cannot_be_ended_are_named(cloud, monkeypatch, caplog):
    from dask_cloudprovider.aws.ec2 import EC2Worker

    async def refuse(_):
        raise PermissionError("the token has expired")

    with cloud.client(1) as client:
        client.wait_for_workers(1, timeout=120)
        monkeypatch.setattr(EC2Worker, "destroy_vm", refuse)
    assert cloud.running() == {cloud.ids[1]}
    assert f"--instance-ids {cloud.ids[1]}" in caplog.text


@pytest.mark.parametrize("given", ["soon", "", 0, [1]])
def test_the_time_to_start_must_be_a_time(given):
    with pytest.raises(scanlab.InputError, match="start_timeout must be a time"):
        Deployment.of(ClusterConfig(kind="aws", options={"start_timeout": given}))
