"""A cluster config: which of Dask's deployment classes to use, and what to pass to it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, field_validator

from scanlab.bundled import locate
from scanlab.errors import InputError, about
from scanlab.schema import Count, Table, explain, one_of, override, read_toml

# Each kind's class in this package, and the Dask class that does the work.
KINDS = {
    "local": ("local:Local", "distributed:LocalCluster"),
    "slurm": ("batch:Batch", "dask_jobqueue:SLURMCluster"),
    "pbs": ("batch:Batch", "dask_jobqueue:PBSCluster"),
    "sge": ("batch:Batch", "dask_jobqueue:SGECluster"),
    "lsf": ("batch:Batch", "dask_jobqueue:LSFCluster"),
    "kubernetes": ("hosted:Kubernetes", "dask_kubernetes.operator:KubeCluster"),
    "gateway": ("hosted:Gateway", "dask_gateway:GatewayCluster"),
    "aws": ("hosted:Aws", "dask_cloudprovider.aws:EC2Cluster"),
}


def _with_homes(value: Any) -> Any:
    """With `~` spelled out, since no queue does that in a directive."""
    if isinstance(value, dict):
        return {key: _with_homes(each) for key, each in value.items()}
    return os.path.expanduser(value) if isinstance(value, str) else value


class ClusterConfig(Table):
    kind: str = "local"
    workers: Count | None = None  # the most, when adapting
    adapt: dict[str, Any] | None = None  # passed to the deployment's `adapt`
    options: dict[str, Any] = Field(default_factory=dict)  # passed to its class

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        return one_of(kind, KINDS)

    @classmethod
    def from_file(
        cls, path: str | Path, overrides: Mapping[str, Any] | None = None
    ) -> "ClusterConfig":
        """Read a config, or a bundled one by name."""
        keys = read_toml(locate("cluster_configs", path))
        with about(path):
            for key, value in (overrides or {}).items():
                override(keys, key, value)
            try:
                return cls.model_validate(_with_homes(keys))
            except ValidationError as error:
                raise InputError(explain(error)) from None
