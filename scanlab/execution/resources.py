"""`Resources`: where a run computes, which part of the work, and for how long."""

import math
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scanlab.errors import InputError, UnfinishedError
from scanlab.execution.deployments.config import ClusterConfig
from scanlab.redaction import described

if TYPE_CHECKING:
    from scanlab.execution.deployments.deployment import Deployment


def seconds_in(duration: str | float) -> float:
    """
    >>> [seconds_in(text) for text in ("90", "1.5h", "1h30m", "01:30:00", "1-00:00:00")]
    [90.0, 5400.0, 5400.0, 5400.0, 86400.0]
    """
    text, units = str(duration).strip(), {"d": 86400, "h": 3600, "m": 60, "s": 1, "": 1}
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        text = "{}d{}h{}m{}s".format(*clock.groups("0"))
    if not re.fullmatch(r"(\d+(\.\d+)?[dhms])+|\d+(\.\d+)?", text):
        raise InputError(f"max-time should be like 90s, 45m, 12h or 01:30:00, not {duration!r}.")
    return sum(float(n) * units[unit] for n, unit in re.findall(r"([\d.]+)([dhms]?)", text))


def shard_of(given: str | tuple[int, int] | None) -> tuple[int, int]:
    """
    >>> shard_of("2/8"), shard_of(None)
    ((2, 8), (0, 1))
    """
    text = "/".join(map(str, given)) if isinstance(given, tuple) else given or "0/1"
    parts = re.fullmatch(r"(\d+)/(\d+)", text)
    if not parts or int(parts[1]) >= int(parts[2]):
        raise InputError(f"shard should be I/N with I from 0 to N - 1, not {text!r}.")
    return int(parts[1]), int(parts[2])


@dataclass(frozen=True, kw_only=True)
class Resources:
    client: Any = None
    scheduler: str | None = None
    cluster: str | Path | None = None
    cluster_overrides: Mapping[str, Any] = field(default_factory=dict)
    workers: int | None = None
    shard: str | tuple[int, int] | None = None
    max_time: str | float | None = None
    progress: bool = True
    started: float = field(default_factory=time.monotonic)
    kept_client: Callable[[], Any] | None = None  # see `kept`

    def __post_init__(self) -> None:
        given = [
            name
            for name in ("client", "scheduler", "cluster", "workers")
            if vars(self)[name] is not None
        ]
        if len(given) > 1 and given != ["cluster", "workers"]:
            raise InputError(f"{given[0]} and {given[1]} cannot be given together.")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers should be at least 1, not {self.workers}.")
        # Reading these now refuses bad ones before anything is written.
        _ = shard_of(self.shard), self.deadline
        if self.cluster is not None or self.cluster_overrides:
            _ = self.deployment

    @property
    def is_elsewhere(self) -> bool:
        """Whether the workers may be on other machines."""
        return any(each is not None for each in (self.client, self.scheduler, self.cluster))

    @property
    def asks_for_workers(self) -> bool:
        return bool(self.is_elsewhere or self.workers or self.cluster_overrides or self.kept_client)

    @cached_property
    def deadline(self) -> float:
        """A little before `max_time` is up, to leave time for stopping the workers."""
        if self.max_time is None:
            return math.inf
        seconds = seconds_in(self.max_time)
        return self.started + seconds - min(seconds / 10, 60)

    @cached_property
    def deployment(self) -> "Deployment | None":
        """What has to be started, unless the workers are running already."""
        from scanlab.execution.deployments.deployment import Deployment

        if self.client is not None or self.scheduler is not None:
            return None
        if self.cluster is None and not self.cluster_overrides:
            return Deployment.of(ClusterConfig(), self.workers)
        config = ClusterConfig.from_file(self.cluster or "local", self.cluster_overrides)
        return Deployment.of(config, self.workers)

    @contextmanager
    def connected(self, tasks: int | None = None) -> Iterator[Any]:
        """A client, which is closed afterwards unless it is the user's."""
        if self.kept_client is not None:
            yield self.kept_client()
        elif self.deployment is not None:
            with self.deployment.client(tasks) as client:
                yield client
        elif self.client is not None:
            yield self.client
        else:
            with self._client_of_scheduler() as client:
                yield client

    @contextmanager
    def kept(self) -> Iterator["Resources"]:
        """The same resources, with workers that start when first needed and serve many runs."""
        with ExitStack() as stack:
            yield replace(self, kept_client=cache(lambda: stack.enter_context(self.connected())))

    def _client_of_scheduler(self) -> Any:
        from distributed import Client

        file = Path(os.path.expanduser(str(self.scheduler)))
        is_file = file.suffix == ".json"
        try:
            where = {"scheduler_file": str(file)} if is_file else {"address": self.scheduler}
            if is_file and not file.is_file():
                raise FileNotFoundError("no such scheduler file")
            return Client(**where, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise UnfinishedError(
                f"Could not connect to the scheduler at {self.scheduler}: {described(error)}"
            ) from None
