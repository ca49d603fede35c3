"""Workers on Kubernetes, behind Dask Gateway, or on Amazon EC2."""

import inspect
import json
from pkgutil import resolve_name
from typing import Any

import dask

from scanlab.execution.deployments.deployment import Deployment


class Kubernetes(Deployment):
    extra = ("kubernetes", "dask-kubernetes")

    def describe(self) -> str:
        self.refuse_unknown_options([self.dask_class])
        make_spec = resolve_name("dask_kubernetes.operator:make_cluster_spec")
        options, settings = self.options(), {"name": "NAME", "n_workers": self.workers}
        for name in inspect.signature(make_spec).parameters:
            value = options.get(name, dask.config.get(f"kubernetes.{name}", None))
            settings |= {} if value is None else {name: value}
        return json.dumps(options.get("custom_cluster_spec") or make_spec(**settings), indent=2)

    def scale(self, started: Any, workers: int) -> None:
        if self.config.adapt is not None and self.config.adapt.keys() - {"minimum"}:
            raise ValueError("on Kubernetes, [adapt] takes only minimum")
        super().scale(started, workers)


class Gateway(Deployment):
    """Options that the class does not know are the server's to check."""

    extra = ("gateway", "dask-gateway")


class Aws(Deployment):
    extra = ("aws", "dask-cloudprovider[aws]")

    def describe(self) -> str:
        self.refuse_unknown_options(self.dask_class.__mro__[:3])
        return super().describe()
