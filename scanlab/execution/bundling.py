"""Sends several chunks as one Dask task, once they have proved quick.

Chunks are cut without timing anything, and a user's function may be a thousand times quicker than
was guessed. How they are bundled changes nothing in the store, so shards need not agree on it.
"""

from collections import deque
from collections.abc import Iterable

from scanlab.execution.task import Task
from scanlab.execution.workload import Effort

Bundle = list[tuple[Task, Effort]]

_SECONDS_A_BUNDLE = 0.5
_MOST_CHUNKS = 128


class Bundler:
    def __init__(self, tasks: Iterable[tuple[Task, Effort]]) -> None:
        self._waiting = iter(tasks)
        self._next = next(self._waiting, None)
        self._alone: deque[tuple[Task, Effort]] = deque()
        self._pace: dict[str, float] = {}  # seconds a replicate, by series
        self.unbundled: set[str] = set()  # the methods whose chunks go one by one

    @property
    def upcoming(self) -> Task | None:
        """The first of the next bundle; None when all have been taken."""
        following = self._alone[0] if self._alone else self._next
        return following[0] if following else None

    def take(self) -> Bundle:
        if self._alone:
            return [self._alone.popleft()]
        bundle: Bundle = []
        seconds = 0.0
        while self._next is not None and len(bundle) < _MOST_CHUNKS:
            task, effort = self._next
            seconds += effort.replicates * self._pace.get(task.series[0].key, _SECONDS_A_BUNDLE)
            is_full = seconds > _SECONDS_A_BUNDLE or task.methods in self.unbundled
            if bundle and (is_full or task.series != bundle[0][0].series):
                break
            bundle.append(self._next)
            self._next = next(self._waiting, None)
        return bundle

    def took(self, bundle: Bundle, seconds: float) -> None:
        self._pace[bundle[0][0].series[0].key] = seconds / sum(e.replicates for _, e in bundle)

    def undo(self, bundle: Bundle) -> None:
        """Its chunks come again one by one, so that a failure is that of one chunk."""
        self._alone.extendleft(reversed(bundle))
