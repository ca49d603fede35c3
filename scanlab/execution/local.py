"""A deployment on this machine, reachable from this machine alone."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from multiprocessing import resource_tracker

from distributed import Client, LocalCluster

log = logging.getLogger(__name__)

_LOOPBACK = "127.0.0.1"


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    with ExitStack() as stack:
        stack.enter_context(_main_script_hidden())
        with _ctrl_c_withheld():
            deployment = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",  # Dask's default is every interface
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(deployment)
        client = stack.enter_context(Client(deployment, set_as_default=False))
        if find_spec("bokeh"):
            log.info("Dashboard: %s", client.dashboard_link)
        yield client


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


@contextmanager
def _ctrl_c_withheld() -> Iterator[None]:
    """Workers started within inherit a deafness to Ctrl-C, and leave stopping to the driver."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its start would lift the block
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
