"""Shows how far a run has come: a bar on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich import progress as bars
from rich.console import Console

_SECONDS_BETWEEN_LINES = 5


class Progress:
    """Counts finished work. The time left weighs each replicate by its rough cost."""

    def __init__(self, replicates: int, cost: float) -> None:
        self._replicates, self._cost = replicates, cost
        self._replicates_done, self._cost_done = 0, 0.0
        self._started = time.monotonic()
        # The pace is taken from the end of the first task, whose time is mostly warming up.
        self._warm_at, self._warm_fraction = 0.0, 0.0

    def advance(self, replicates: int, cost: float) -> None:
        self._replicates_done += replicates
        self._cost_done += cost
        if not self._warm_at:
            self._warm_at, self._warm_fraction = time.monotonic(), self.fraction

    @property
    def fraction(self) -> float:
        return 1.0 if self._replicates_done >= self._replicates else self._cost_done / self._cost

    def __str__(self) -> str:
        done = f"{self._replicates_done:,} of {self._replicates:,} replicates"
        now, gained = time.monotonic(), self.fraction - self._warm_fraction
        # Methods' guessed costs differ so much that a first sliver says nothing of the rest.
        is_too_early = not gained or (gained < 0.005 and now - self._warm_at < 120)
        if self.fraction < 1 and is_too_early:
            return done
        left = (now - self._warm_at) * (1 - self.fraction) / (gained or 1)
        rate = self._replicates_done / (now - self._started)
        return f"{done}, {rate:,.0f} a second, {timedelta(seconds=round(left))} left"


class _Lines(Progress):
    _last_line = 0.0

    def advance(self, replicates: int, cost: float) -> None:
        super().advance(replicates, cost)
        since = time.monotonic() - max(self._last_line, self._warm_at)
        if self.fraction == 1 or since > _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            print(f"{self.fraction:4.0%}  {self}", file=sys.stderr, flush=True)


class _Bar(Progress):
    def __init__(self, replicates: int, cost: float, display: bars.Progress) -> None:
        super().__init__(replicates, cost)
        self._display, self._bar = display, display.add_task(str(self), total=1)

    def advance(self, replicates: int, cost: float) -> None:
        super().advance(replicates, cost)
        self._display.update(self._bar, completed=self.fraction, description=str(self))


@contextmanager
def showing(replicates: int, cost: float, *, visible: bool) -> Iterator[Progress]:
    if not (visible and sys.stderr.isatty()):
        yield (_Lines if visible else Progress)(replicates, cost)
        return
    columns = bars.BarColumn(20), bars.TaskProgressColumn(), bars.TextColumn("{task.description}")
    with bars.Progress(*columns, console=Console(stderr=True)) as display:
        yield _Bar(replicates, cost, display)
