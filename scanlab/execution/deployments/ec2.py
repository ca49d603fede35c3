"""Starts a Dask scheduler on Amazon EC2 within a time limit, and asks EC2 about instances.

An "instance" here is one of dask-cloudprovider's `EC2Instance` objects. That library is optional,
so it is not imported.
"""

import asyncio
import logging
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from scanlab.redaction import described, redacted

log = logging.getLogger(__name__)

SECONDS_BETWEEN_QUERIES = 10.0
_SECONDS_TO_ANSWER = 20.0
_SECONDS_TO_CONNECT = 3.0
_IDS_A_QUERY = 200  # EC2's limit on the values of a filter
_ENDED = ("shutting-down", "terminated", "stopping", "stopped")
IMAGE_ADVICE = (
    "An instance shuts down if it cannot pull or run docker_image. Check the image's name, and if "
    "it is private, log in to its registry with extra_bootstrap in the cluster config's [options]."
)


def start_cluster(ec2_cluster: Any, options: dict[str, Any], seconds: float) -> Any:
    """Start an `EC2Cluster` within so many seconds, or else terminate its scheduler's instance."""

    class WatchedCluster(ec2_cluster):  # type: ignore[misc]
        scheduler_class: Any

        async def _start(self) -> None:
            self.scheduler_class = _watched_scheduler(self.scheduler_class, seconds)
            await super()._start()

    cluster = WatchedCluster.__new__(WatchedCluster)
    try:
        WatchedCluster.__init__(cluster, **options)
    except BaseException:
        # If it is interrupted while its first instance boots, it leaves that running.
        if getattr(cluster, "scheduler", None) is not None and cluster.status.name == "starting":
            cluster.sync(cluster.scheduler.close)
        raise
    return cluster


def _watched_scheduler(scheduler_class: Any, seconds: float) -> Any:
    class WatchedScheduler(scheduler_class):  # type: ignore[misc]
        creating: asyncio.Future[Any] | None = None

        async def create_vm(self) -> Any:
            # Ctrl-C must not cut the request short, or the new instance's id would be lost.
            self.creating = asyncio.ensure_future(super().create_vm())
            return await asyncio.shield(self.creating)

        async def wait_for_scheduler(self) -> None:
            await _wait_for_scheduler(self, seconds)

        async def destroy_vm(self) -> None:
            if (creating := self.creating) is None:
                return
            self.creating = None
            await asyncio.wait([creating])
            # With no instance the library fails here, and so hides the reason why there is none.
            if creating.exception() is None:
                try:
                    await super().destroy_vm()
                except Exception as error:
                    if not await ended([self]):
                        warn_of_left([self], error)

    return WatchedScheduler


async def _wait_for_scheduler(scheduler: Any, seconds: float) -> None:
    """Wait until the scheduler's port is open, its instance has ended, or the time is up."""
    address = scheduler.external_address or scheduler.address
    host, _, port = address.partition("://")[2].rpartition(":")
    log.info("Waiting up to %g s for the scheduler at %s:%s.", seconds, host, port)
    started = last_query = time.monotonic()
    while not await _is_open(host, int(port)):
        if scheduler.status.name == "closed":
            raise asyncio.CancelledError
        if time.monotonic() - last_query >= SECONDS_BETWEEN_QUERIES:
            last_query = time.monotonic()
            if await ended([scheduler]):
                why = await docker_error(scheduler)
                raise RuntimeError(f"the scheduler's instance has ended. {IMAGE_ADVICE}{why}")
        if time.monotonic() - started > seconds:
            raise RuntimeError(
                f"the scheduler did not answer in {seconds:g} s, which is start_timeout in the "
                f"cluster config's [options]. Check that the security group lets this machine "
                f"reach port {port}, and that the instance can pull {scheduler.docker_image}."
                f"{await docker_error(scheduler)}"
            )
        await asyncio.sleep(0.2)


async def _is_open(host: str, port: int) -> bool:
    try:
        async with asyncio.timeout(_SECONDS_TO_CONNECT):
            _, writer = await asyncio.open_connection(host, port)
    except OSError:
        return False
    writer.close()
    return True


def id_of(instance: Any) -> str | None:
    """Return EC2's id of an instance, or None if EC2 has not made it."""
    return None if instance.instance is None else str(instance.instance["InstanceId"])


async def ended(instances: Sequence[Any]) -> list[Any]:
    """Return those that EC2 says have ended. No answer is taken to mean that none has."""
    by_id = {id_of(each): each for each in instances if id_of(each) is not None}
    ids, found = list(by_id), []
    for start in range(0, len(ids), _IDS_A_QUERY):
        # A filter, unlike a list of ids, is not refused for an id that is too new or too old.
        filters = [{"Name": "instance-id", "Values": ids[start : start + _IDS_A_QUERY]}]
        reply = await _ask(instances[0], "describe_instances", Filters=filters)
        for reservation in reply.get("Reservations", []):
            for each in reservation["Instances"]:
                if each["State"]["Name"] in _ENDED:
                    found.append(by_id[each["InstanceId"]])
    return found


async def docker_error(instance: Any) -> str:
    """Quote Docker's last error from an instance's console, as a further sentence, or return ""."""
    if id_of(instance) is None:
        return ""
    reply = await _ask(instance, "get_console_output", InstanceId=id_of(instance))
    errors = re.findall(r"docker: .*|Error response from daemon.*", reply.get("Output") or "")
    errors = [each.strip() for each in errors if "error" in each.lower()]
    return f" Its console says: {redacted(errors[-1])}" if errors else ""


async def _ask(instance: Any, operation: str, **arguments: Any) -> dict[str, Any]:
    """Return EC2's reply, or an empty one if it gives none. The time limits then decide."""
    session = instance.cluster.boto_session
    with suppress(Exception):
        async with (
            asyncio.timeout(_SECONDS_TO_ANSWER),
            session.create_client("ec2", region_name=instance.region) as client,
        ):
            return dict(await getattr(client, operation)(**arguments))
    return {}


def warn_of_left(instances: Sequence[Any], error: BaseException) -> None:
    log.warning(
        "Some instances may still be running, and cost money (%s). End them: "
        "aws ec2 terminate-instances --region %s --instance-ids %s",
        *(described(error), instances[0].region, " ".join(str(id_of(each)) for each in instances)),
    )
