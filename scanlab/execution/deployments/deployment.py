"""`Deployment`: a cluster config, checked and ready to start."""

import inspect
import json
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from importlib.util import find_spec
from pkgutil import resolve_name
from typing import Any

from distributed import Client

from scanlab.errors import InputError, UnfinishedError, missing_extra, suggest
from scanlab.execution.deployments.config import KINDS, ClusterConfig
from scanlab.execution.signals import unwinding_on_signals
from scanlab.execution.supply import Supply, attach
from scanlab.redaction import described, redacted

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
_SECONDS_FOR_MACHINES_TO_COME = 120.0


class Deployment:
    """Making one starts nothing, but refuses a missing library or an unknown option."""

    extra: tuple[str, ...] = ()  # scanlab's extra for this kind, and then the packages in it
    own_options: tuple[str, ...] = ()  # which scanlab uses itself, and does not pass on

    def __init__(self, config: ClusterConfig, workers: int | None) -> None:
        self.config = config
        self.workers = workers or config.workers or self.usual_workers()
        try:
            self.dask_class: Any = resolve_name(KINDS[config.kind][1])
            self.description = redacted(self.describe())
        except ImportError:
            raise missing_extra(f"kind = {config.kind!r}", *self.extra) from None
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"cluster options: {described(error)}") from None

    @staticmethod
    def of(config: ClusterConfig, workers: int | None = None) -> "Deployment":
        kind: type[Deployment] = resolve_name(f"{__package__}.{KINDS[config.kind][0]}")
        return kind(config, workers)

    def usual_workers(self) -> int:
        return 4

    def options(self) -> dict[str, Any]:
        """What the Dask class is called with."""
        given = self.config.options
        return {key: value for key, value in given.items() if key not in self.own_options}

    def describe(self) -> str:
        """What would be started."""
        return (
            f"{self.dask_class.__name__} with {json.dumps(self.options(), indent=2, default=str)}"
        )

    def refuse_unknown_options(self, classes: Iterable[Any]) -> None:
        known = {name for each in classes for name in inspect.signature(each).parameters}
        known.update(self.own_options)
        for option in self.config.options.keys() - known:
            raise InputError(f"cluster options: unknown key {option!r}. {suggest(option, known)}")

    def start(self, stack: ExitStack, workers: int, *, shrinks: bool) -> tuple[Any, Supply]:
        """Start the Dask object, and leave its closing to the stack.

        If it `shrinks`, no more work will come than the run is about to tell its supply of.
        """
        # These libraries print what they do, and standard output is for tables.
        stack.enter_context(unwinding_on_signals())
        stack.enter_context(redirect_stdout(sys.stderr))
        started = stack.enter_context(self.create(stack))
        supply = self.supply(stack, started, workers, shrinks=shrinks)
        supply.patience = max(supply.patience, _SECONDS_FOR_MACHINES_TO_COME)
        return started, supply

    def create(self, stack: ExitStack) -> Any:
        return self.dask_class(**self.options())

    def supply(self, stack: ExitStack, started: Any, workers: int, *, shrinks: bool) -> Supply:
        """Ask the started Dask object for its workers."""
        self.scale(started, workers)
        return Supply()

    def scale(self, started: Any, workers: int) -> None:
        if self.config.adapt is None:
            started.scale(workers)
        else:
            started.adapt(**{"minimum": 1} | self.config.adapt | {"maximum": workers})

    @contextmanager
    def client(self, tasks: int | None = None) -> Iterator[Client]:
        """A connection to the started deployment, which has no more workers than `tasks`."""
        with ExitStack() as stack:
            try:
                workers = min(self.workers, tasks or self.workers)
                started, supply = self.start(stack, workers, shrinks=tasks is not None)
                client = stack.enter_context(Client(started, set_as_default=False))
            except Exception as error:
                raise UnfinishedError(
                    f"The {self.config.kind} deployment did not start: {described(error)}"
                ) from error
            attach(client, supply)
            if find_spec("bokeh"):
                log.info("Dashboard: %s", redacted(client.dashboard_link))
            yield client
