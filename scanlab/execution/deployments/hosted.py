"""Workers on Kubernetes, behind Dask Gateway, or on Amazon EC2."""

import getpass
import inspect
import json
import os
from contextlib import ExitStack
from copy import deepcopy
from functools import cached_property
from importlib import import_module
from pkgutil import resolve_name
from typing import Any
from uuid import uuid4

import dask
from dask.utils import parse_timedelta

from scanlab.errors import InputError
from scanlab.execution.deployments import ec2, pods
from scanlab.execution.deployments.config import ClusterConfig
from scanlab.execution.deployments.deployment import Deployment
from scanlab.execution.deployments.instances import Instances, Limits
from scanlab.execution.supply import Supply


class _WithStartTimeout(Deployment):
    """A deployment whose library would wait for ever for a machine that cannot start.

    So it takes one option that is scanlab's own, `start_timeout`.
    """

    own_options = ("start_timeout",)

    def __init__(self, config: ClusterConfig, workers: int | None) -> None:
        given = config.options.get("start_timeout", "15m")
        try:
            self.seconds_to_start = float(parse_timedelta(given))
        except (AttributeError, LookupError, TypeError, ValueError):
            self.seconds_to_start = 0
        if self.seconds_to_start <= 0:
            raise InputError(
                f'cluster options: start_timeout must be a time such as "15m", not {given!r}.'
            )
        super().__init__(config, workers)


class Kubernetes(_WithStartTimeout):
    extra = ("kubernetes", "dask-kubernetes")

    def options(self) -> dict[str, Any]:
        """With a name of its own, or a second run would join the first one's cluster."""
        given = super().options()
        if given.get("custom_cluster_spec") or dask.config.get(
            "kubernetes.custom-cluster-spec", None
        ):
            return given
        make_spec = resolve_name("dask_kubernetes.operator:make_cluster_spec")
        settings: dict[str, Any] = {"n_workers": 1}
        for name in inspect.signature(make_spec).parameters:
            value = given.pop(name, dask.config.get(f"kubernetes.{name}", None))
            settings |= {} if value is None else {name: value}
        name = self.config.options.get("name", "scanlab")
        name = name.format(user=getpass.getuser(), uuid=self._suffix, **os.environ)
        joins = "create_mode" in given or self._suffix in name
        spec = make_spec(**settings | {"name": name if joins else f"{name}-{self._suffix}"})
        for part in ("scheduler", "worker"):
            container = spec["spec"][part]["spec"]["containers"][0]
            if container["args"][0] == f"dask-{part}":  # which distributed no longer installs
                container["args"][:1] = ["dask", part]
        reached_by = {"scheduler_service_type": settings.get("scheduler_service_type")}
        return given | reached_by | {"custom_cluster_spec": spec}

    @cached_property
    def _suffix(self) -> str:
        return uuid4().hex[:8]

    def describe(self) -> str:
        self.refuse_unknown_options([self.dask_class])
        options = self.options()
        return json.dumps(options.get("custom_cluster_spec", options), indent=2)

    def scale(self, started: Any, workers: int) -> None:
        if self.config.adapt is not None and self.config.adapt.keys() - {"minimum"}:
            raise ValueError("on Kubernetes, [adapt] takes only minimum")
        super().scale(started, workers)

    def create(self, stack: ExitStack) -> Any:
        return pods.start_cluster(self.dask_class, self.options(), self.seconds_to_start)

    def supply(self, stack: ExitStack, started: Any, workers: int, *, shrinks: bool) -> Supply:
        self.scale(started, workers)
        return pods.Pods(started)


class Gateway(Deployment):
    """Options that the class does not know are the server's to check."""

    extra = ("gateway", "dask-gateway")


class Aws(_WithStartTimeout):
    extra = ("aws", "dask-cloudprovider[aws]", "cryptography")

    def describe(self) -> str:
        self.refuse_unknown_options(self.dask_class.__mro__[:3])
        if self.options().get("security", True):
            import_module("cryptography")
        return super().describe()

    def create(self, stack: ExitStack) -> Any:
        # The class puts its keys in Dask's configuration, where later runs would find them.
        settings = deepcopy(dask.config.get("distributed.comm"))
        stack.enter_context(dask.config.set({"distributed.comm": settings}))
        options = self.options() | {"n_workers": 0}  # `Instances` launches them.
        return ec2.start_cluster(self.dask_class, options, self.seconds_to_start)

    def supply(self, stack: ExitStack, started: Any, workers: int, *, shrinks: bool) -> Supply:
        adapt = self.config.adapt
        fewest = adapt.get("minimum", 1) if adapt is not None and shrinks else workers
        limits = Limits(fewest, workers, adapt is not None, self.seconds_to_start)
        return stack.enter_context(Instances(started, limits))
