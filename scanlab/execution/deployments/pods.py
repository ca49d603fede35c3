"""Starts a Dask cluster on Kubernetes, and says why its pods do not run.

The library waits for ever for a scheduler whose pod cannot start. It and kr8s are optional, so they
are imported only when they are used.
"""

import asyncio
import logging
import time
from contextlib import suppress
from importlib import import_module
from typing import Any

import dask

from scanlab.execution.supply import Supply
from scanlab.redaction import described, redacted

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_QUERIES = 3.0
_SECONDS_TO_ANSWER = 10.0
_SECONDS_TO_DELETE = 60.0
_USUAL_WAITS = ("ContainerCreating", "PodInitializing")
_PULL_FAILURES = ("ErrImagePull", "ImagePullBackOff", "InvalidImageName", "ErrImageNeverPull")


class Pods(Supply):
    """The operator adds and replaces the workers, so this only reports on them."""

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster

    def awaited(self) -> str:
        troubles = self._cluster.sync(_troubles, self._cluster, "worker")
        if not troubles:
            return super().awaited()
        return f"Waiting for a worker. Kubernetes says: {troubles}"


def start_cluster(kube_cluster: Any, options: dict[str, Any], seconds: float) -> Any:
    """Start a `KubeCluster` within so many seconds, or else delete all that was made for it."""
    seconds_to_mend = dask.config.get(
        "kubernetes.resource-timeout", override_with=options.get("resource_timeout")
    )

    class WatchedCluster(kube_cluster):  # type: ignore[misc]
        creating: asyncio.Future[None] | None = None

        async def _create_cluster(self) -> None:
            log.info("Starting the Dask cluster %s in the namespace %s.", self.name, self.namespace)
            self.creating = asyncio.ensure_future(super()._create_cluster())
            await _watch(self, self.creating, seconds, seconds_to_mend)

        async def _wait_for_controller(self) -> None:
            await _wait_for_the_operator(self, seconds_to_mend)

        async def _close(self, timeout: float = _SECONDS_TO_DELETE) -> None:
            await super()._close(timeout=min(timeout, _SECONDS_TO_DELETE))
            if self.shutdown_on_close:
                await _delete_orphans(self)

    cluster = WatchedCluster.__new__(WatchedCluster)
    try:
        WatchedCluster.__init__(cluster, **{"quiet": True} | options)
    except BaseException:
        if cluster.creating is not None:
            _abandon(cluster)
        raise
    return cluster


def _abandon(cluster: Any) -> None:
    cluster.loop.add_callback(cluster.creating.cancel)
    if cluster.status.name == "closed":  # The library has tidied up after itself.
        return
    try:
        cluster.close()
    except Exception as error:  # The reason why it did not start matters more.
        log.warning(
            "The Dask cluster may be left (%s). Delete it: kubectl delete daskcluster %s -n %s",
            *(described(error), cluster.name, cluster.namespace),
        )


async def _watch(
    cluster: Any, creating: asyncio.Future[None], seconds: float, seconds_to_mend: float
) -> None:
    """Wait for the scheduler, and say meanwhile what holds its pod up."""
    started = last_without_pull_failure = time.monotonic()
    told = {""}
    while True:
        await asyncio.wait([creating], timeout=_SECONDS_BETWEEN_QUERIES)
        if creating.done():
            if not creating.cancelled():
                creating.result()  # This raises the library's error, if it had one.
            return
        troubles, now = await _troubles(cluster, "scheduler"), time.monotonic()
        if troubles not in told:
            told.add(troubles)
            log.info("Waiting for the scheduler. Kubernetes says: %s", troubles)
        if not troubles.startswith(_PULL_FAILURES):
            last_without_pull_failure = now
        elif now - last_without_pull_failure > seconds_to_mend:
            raise TimeoutError(
                "the image cannot be pulled. Check its name, and that the namespace's service "
                f"account has an imagePullSecret if it is private. Kubernetes says: {troubles}"
            )
        if now - started > seconds:
            raise TimeoutError(
                f"the scheduler did not answer in {seconds:g} s, which is start_timeout in the "
                f"cluster config's [options]. Kubernetes says: {troubles or 'nothing is amiss.'}"
            )


async def _wait_for_the_operator(cluster: Any, seconds: float) -> None:
    """Wait until the operator has made the cluster's parts, whether or not it calls them running.

    The library waits for the phase "Running". But two of the operator's handlers race to set the
    phase, and if "Pending" is written last it stays, though all is well.
    """
    started = time.monotonic()
    while time.monotonic() - started < seconds:
        for each in await _listed(cluster, "daskclusters", f"metadata.name={cluster.name}"):
            phase = each.raw.get("status", {}).get("phase")
            if phase == "Running" or (phase == "Pending" and await _has_an_address(cluster)):
                return
        await asyncio.sleep(0.25)
    raise TimeoutError(
        f"nothing took up the cluster in {seconds:g} s. Is the Dask operator running?"
    )


async def _has_an_address(cluster: Any) -> bool:
    """Tell whether the scheduler's service is there, with any load balancer that it needs."""
    for service in await _listed(cluster, "services", f"metadata.name={cluster.name}-scheduler"):
        balancer = service.raw.get("status", {}).get("loadBalancer", {})
        if service.spec.type != "LoadBalancer" or balancer.get("ingress"):
            return True
    return False


async def _delete_orphans(cluster: Any) -> None:
    """Delete the parts that are left if a cluster ends before the operator ties them to it."""
    kr8s = import_module("kr8s")
    parts = {"daskworkergroups": f"{cluster.name}-default", "daskautoscalers": cluster.name}
    for kind, name in parts.items():
        # It may have gone meanwhile, or the user may not be allowed to list its kind.
        with suppress(kr8s.NotFoundError, kr8s.ServerError):
            for each in await _listed(cluster, kind, f"metadata.name={name}"):
                await each.delete()


async def _troubles(cluster: Any, component: str) -> str:
    """Return Kubernetes' reasons why the scheduler's or the workers' pods do not run, or ""."""
    labels = f"dask.org/cluster-name={cluster.name},dask.org/component={component}"
    states = []
    with suppress(Exception):  # These reasons are a courtesy, and must never end a run.
        async with asyncio.timeout(_SECONDS_TO_ANSWER):
            for pod in await _listed(cluster, "pods", labels=labels):
                status = pod.raw.get("status", {})
                for container in status.get("containerStatuses", []):
                    states.append(container.get("state", {}).get("waiting", {}))
                states += _conditions(status, "PodScheduled", "False")
            # Where a quota is used up, there is no pod to ask about.
            for deployment in await _listed(cluster, "deployments", labels=labels):
                states += _conditions(deployment.raw.get("status", {}), "ReplicaFailure", "True")
    messages = {
        state["reason"]: state.get("message", "")
        for state in states
        if "reason" in state and state["reason"] not in _USUAL_WAITS
    }
    return redacted(" ".join(f"{reason}: {message}" for reason, message in messages.items()))


def _conditions(status: dict[str, Any], kind: str, value: str) -> list[dict[str, str]]:
    conditions = status.get("conditions", [])
    return [each for each in conditions if each["type"] == kind and each["status"] == value]


async def _listed(
    cluster: Any, kind: str, fields: str | None = None, labels: str | None = None
) -> list[Any]:
    found = import_module("kr8s.asyncio").get(
        kind, namespace=cluster.namespace, field_selector=fields, label_selector=labels
    )
    return [each async for each in found]
