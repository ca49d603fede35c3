"""Workers on Kubernetes, behind Dask Gateway, or on Amazon EC2."""

import getpass
import inspect
import json
import os
from contextlib import ExitStack, suppress
from copy import deepcopy
from functools import cached_property
from importlib import import_module
from pkgutil import resolve_name
from typing import Any
from uuid import uuid4

import dask

from scanlab.execution.deployments.deployment import Deployment


class Kubernetes(Deployment):
    extra = ("kubernetes", "dask-kubernetes")

    def options(self) -> dict[str, Any]:
        """With a name of its own, or a second run would join the first one's cluster."""
        given = dict(self.config.options)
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


class Gateway(Deployment):
    """Options that the class does not know are the server's to check."""

    extra = ("gateway", "dask-gateway")


class Aws(Deployment):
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
        cluster = self.dask_class.__new__(self.dask_class)
        try:
            cluster.__init__(**self.options())
        except BaseException:
            # If it is interrupted while its first instance boots, it leaves that running.
            with suppress(AttributeError):
                if cluster.status.name == "starting":
                    cluster.sync(cluster.scheduler.close)
            raise
        return cluster
