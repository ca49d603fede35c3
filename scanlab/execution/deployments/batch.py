"""Workers as jobs in a batch queue, through dask-jobqueue."""

import inspect
import math
import os
import re
import shutil
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any
from unittest import mock

import dask
import platformdirs
from distributed import Security

from scanlab.errors import InputError
from scanlab.execution.deployments.config import ClusterConfig
from scanlab.execution.deployments.deployment import LOOPBACK, Deployment
from scanlab.execution.deployments.jobs import Demand, Jobs, Worker
from scanlab.execution.deployments.queues import QUEUES
from scanlab.execution.signals import unwinding_on_signals
from scanlab.execution.supply import Supply


def wall_seconds(kind: str, walltime: str) -> int:
    """A wall time, read as its queue reads it.

    >>> [wall_seconds("slurm", text) for text in ("30", "30:00", "1:00:00", "1-12")]
    [1800, 1800, 3600, 129600]
    >>> wall_seconds("lsf", "1:30"), wall_seconds("pbs", "90")
    (5400, 90)
    """
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", walltime):
        raise InputError(f"cluster options: walltime should be like 02:00:00, not {walltime!r}.")
    days, _, clock = walltime.rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    if days:
        parts += [0] * (3 - len(parts))
    elif (kind == "lsf" and len(parts) < 3) or (kind == "slurm" and len(parts) == 1):
        parts.append(0)  # these end in minutes
    return 86400 * int(days or 0) + sum(part * 60**i for i, part in enumerate(reversed(parts)))


class Batch(Deployment):
    extra = ("hpc", "dask-jobqueue", "cryptography")

    def __init__(self, config: ClusterConfig, workers: int | None) -> None:
        # On import it would make Ctrl-C end Python silently, with exit code 0.
        with suppress(ImportError), mock.patch("signal.signal"):
            import_module("dask_jobqueue")
        super().__init__(config, workers)

    def _setting(self, name: str, default: Any = None) -> Any:
        """From the cluster config, or else from the user's Dask configuration."""
        section = self.config.options.get("config_name", self.config.kind)
        configured = dask.config.get(f"jobqueue.{section}.{name}", None)
        return self.config.options.get(name, default if configured is None else configured)

    def options(self) -> dict[str, Any]:
        private_dashboard = {"dashboard_address": f"{LOOPBACK}:0"}
        return self.config.options | {
            # Or dask-jobqueue would choose the root of the cores, and `workers` would count those.
            "processes": self._setting("processes", 1),
            "security": self._security(),
            "scheduler_options": private_dashboard | self._setting("scheduler_options", {}),
            "worker_extra_args": self._worker_arguments(),
        }

    def _security(self) -> Any:
        """TLS: with the certificates in Dask's configuration, or else with temporary ones."""
        given = self.config.options.get("security", True)
        if isinstance(given, dict):
            return Security(**{"require_encryption": True} | given)
        if given and dask.config.get("distributed.comm.tls.ca-file", None):
            return Security(require_encryption=True)
        if given:
            import_module("cryptography")
        return given or None

    def _worker_arguments(self) -> list[str]:
        given = list(self._setting("worker_extra_args", []))
        added = {"--dashboard-address": f"{LOOPBACK}:0"}
        if walltime := self._setting("walltime"):
            # A worker retires before its job is killed, and not at the same moment as the rest.
            seconds = wall_seconds(self.config.kind, str(walltime))
            margin = min(seconds // 5, 300)
            added |= {"--lifetime": f"{seconds - margin}s", "--lifetime-stagger": f"{margin // 3}s"}
        for flag, value in added.items():
            if not any(re.match(rf"{flag}\b(?!-)", argument) for argument in given):
                given += [flag, value]
        return given

    def describe(self) -> str:
        job_class = self.dask_class.job_cls
        self.refuse_unknown_options([self.dask_class, *job_class.__mro__[:2]])
        options = self.options()
        if options["security"]:
            stand_ins = {
                "tls_ca_file": "CA",
                "tls_worker_cert": "CERTIFICATE",
                "tls_worker_key": "KEY",
            }
            options |= {"security": Security(**stand_ins), "protocol": "tls://"}
        for_job = {
            name for each in job_class.__mro__[:2] for name in inspect.signature(each).parameters
        }
        options = {key: value for key, value in options.items() if key in for_job} | {
            "name": "NAME"
        }
        return str(
            job_class(
                f"{options.get('protocol') or 'tcp://'}SCHEDULER:PORT", **options
            ).job_script()
        )

    def start(self, stack: ExitStack, workers: int, *, shrinks: bool) -> tuple[Any, Supply]:
        submit = self.dask_class.job_cls.submit_command.split()[0]
        if shutil.which(submit) is None:
            raise FileNotFoundError(f"{submit} is not on the PATH. Is this a login node?")
        stack.enter_context(unwinding_on_signals())
        options = self.options() | {"n_workers": 0}
        if options["security"]:
            keys = _private_folder(self._setting("shared_temp_directory"))
            options["shared_temp_directory"] = stack.enter_context(keys)
        cluster = stack.enter_context(self.dask_class(**options))
        stack.callback(_close_key_files, cluster)
        scheduler = cluster.scheduler
        address = getattr(scheduler, "external_address", None) or scheduler.contact_address
        job = partial(cluster.job_cls, address or scheduler.address, **cluster.new_spec["options"])

        def connected() -> dict[str, Worker]:
            listed = list(scheduler.workers.items())
            return {
                address: Worker(str(each.name), bool(each.processing)) for address, each in listed
            }

        example = job(name="scanlab")
        most = math.ceil(workers / example.worker_processes)
        demand = Demand(most, example.worker_cores, self.config.adapt is not None, shrinks)
        queue = QUEUES[self.config.kind](example)
        jobs = Jobs(queue, demand, lambda name: job(name=name).job_script(), connected)
        return cluster, stack.enter_context(jobs)


def _private_folder(given: str | None) -> TemporaryDirectory[str]:
    """For keys, which the nodes must see: in the cache folder, or else in the working one."""
    parent = Path(os.path.expanduser(os.path.expandvars(given or ".")))
    with suppress(OSError):
        if not given:
            (cache := platformdirs.user_cache_path("scanlab") / "tls").mkdir(0o700, True, True)
            with TemporaryFile(dir=cache, buffering=0) as trial:
                trial.write(bytes(8192))
            parent = cache
    parent.mkdir(0o700, parents=True, exist_ok=True)
    return TemporaryDirectory(prefix=".keys-", dir=parent.absolute(), ignore_cleanup_errors=True)


def _close_key_files(cluster: Any) -> None:
    """dask-jobqueue leaves them to the garbage collector, which would find them gone."""
    for name in ("_job_ca_file", "_job_cert", "_job_key"):
        if (file := getattr(cluster, name, None)) is not None:
            file.close()
