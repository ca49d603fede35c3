"""A deployment on this machine, reachable from this machine alone."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Nanny, Worker

from scanlab.errors import RESUME, UnfinishedError
from scanlab.execution.deployments.deployment import LOOPBACK, Deployment
from scanlab.execution.supply import Supply

# Where workers share the cores with the scheduler, Dask's usual watchfulness and its eagerness
# to hand memory back cost a quarter of the processor time.
_LEAN = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.scheduler.work-stealing-interval": "1s",
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 1 << 27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 1 << 25,
    # Or Dask closes a nanny for good if its worker is being restarted 15 s after an earlier death.
    "distributed.deploy.lost-worker-timeout": "365 days",
}


class _Nannies(Supply):
    """The nannies of a fixed set of workers, each of which restarts its worker while it can."""

    patience, watches_backlog = 2.0, False

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster

    def need(self, tasks: int) -> None:
        statuses = {each.status.name for each in list(self._cluster.workers.values())}
        if statuses <= {"closed", "failed"}:
            raise UnfinishedError(f"Every worker has ended, and none could be restarted. {RESUME}")


class Local(Deployment):
    def usual_workers(self) -> int:
        return int(self.config.options.get("n_workers", CPU_COUNT))

    def options(self) -> dict[str, Any]:
        return {
            "threads_per_worker": 1,
            "host": None if "interface" in self.config.options else LOOPBACK,
            "dashboard_address": f"{LOOPBACK}:0",  # Dask's default is every interface
            "silence_logs": logging.CRITICAL,
            **self.config.options,
            "n_workers": self.workers,
        }

    def describe(self) -> str:
        self.refuse_unknown_options([self.dask_class, Nanny, Worker])
        return super().describe()

    def start(self, stack: ExitStack, workers: int, *, shrinks: bool) -> tuple[Any, Supply]:
        options = self.options() | {"n_workers": workers}
        if options["host"] != LOOPBACK:
            options = {"security": True} | options
        stack.enter_context(_main_script_hidden())
        stack.enter_context(dask.config.set(_lean_settings()))
        with _ctrl_c_withheld():
            started = stack.enter_context(self.dask_class(**options))
        if self.config.adapt is None:
            return started, _Nannies(started)
        self.scale(started, workers)
        supply = Supply()
        supply.patience = _Nannies.patience
        return started, supply


def _lean_settings() -> dict[str, Any]:
    """Those that the user's own Dask configuration leaves at their defaults."""
    defaults = dask.config.merge(*dask.config.defaults)
    return {
        key: value
        for key, value in _LEAN.items()
        if dask.config.get(key, None) == dask.config.get(key, None, config=defaults)
    }


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep new workers from re-running a user's script that has no `__main__` guard."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


def _start_resource_tracker() -> None:
    """Start the process that tidies up after killed workers, without its warning that it does."""
    sys.warnoptions.append("ignore:resource_tracker")
    try:
        resource_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()


@contextmanager
def _ctrl_c_withheld() -> Iterator[None]:
    """Workers started within inherit a deafness to Ctrl-C, and leave stopping to the driver."""
    if sys.platform == "win32":
        yield
        return
    _start_resource_tracker()  # its start would lift the block
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
