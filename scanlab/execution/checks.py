"""`Roll`: checks that each worker can do the work."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from distributed import Client

import scanlab
from scanlab.errors import UnfinishedError
from scanlab.execution.supply import supply_of
from scanlab.redaction import redacted

log = logging.getLogger(__name__)

SECONDS_TO_ANSWER = 20.0
_WAITS_BEFORE_GIVING_UP = 6
_MOST_NOTES = 5


def _probe() -> Callable[[str, str], str | None]:
    # Nested, so that it is sent whole and can run where scanlab is not installed.
    def problem(version: str, location: str) -> str | None:
        from importlib import import_module

        try:
            found = import_module("scanlab").__version__
            if found != version:
                return f"has scanlab {found}, and this is {version}. Install the same version there"
            import_module("scanlab.execution.task")
        except ImportError as error:
            return f"cannot import scanlab ({error}). Install scanlab {version} there"
        try:
            import_module("scanlab.store.manifest").check_access(location)
        except Exception as error:
            return (
                f"cannot use the store ({error}). Put the store on a file system that the "
                "workers share, or on object storage with credentials for it"
            )
        return None

    return problem


class Roll:
    """The workers, and which of them can be given work.

    Each is asked in a thread of its own, so that one which hangs holds nobody up.
    """

    def __init__(self, client: Client, location: str) -> None:
        self._client, self._location, self._supply = client, location, supply_of(client)
        self._asked: dict[str, float] = {}  # when
        self._answers: dict[str, str | None] = {}  # a problem, or None
        self._told: set[tuple[str, str]] = set()
        self._all_bad_since: float | None = None
        self.threads: dict[str, int] = {}  # of those that are here
        self.aside: dict[str, str] = {}  # those of them that get no work, and why

    @property
    def good(self) -> list[str]:
        return sorted(each for each in self.threads if self._answers.get(each, "") is None)

    @property
    def is_settled(self) -> bool:
        """Whether each is known to be good, or has been set aside."""
        return len(self.good) + len(self.aside) == len(self.threads)

    def call(self) -> None:
        """Raises `UnfinishedError` if no good worker can be had."""
        self.threads, now = self._client.nthreads(), time.monotonic()
        for address in self.threads.keys() - self._asked.keys():
            self._asked[address] = now
            threading.Thread(target=self._ask, args=(address,), daemon=True).start()
        longest = _WAITS_BEFORE_GIVING_UP * SECONDS_TO_ANSWER
        for address in (each for each in self.threads if now - self._asked[each] > longest):
            self._answers.setdefault(address, f"has not answered in {longest:g} s")
        self.aside = {each: why for each in self.threads if (why := self._problem(each, now))}
        for address, problem in self.aside.items() - self._told:
            self._told.add((address, problem))
            if address in self._answers:
                self._supply.set_aside(address, _sentence(address, problem))
            if len(self._told) <= _MOST_NOTES:
                log.warning("%s It is set aside.", _sentence(address, problem))
        if self.good:
            self._all_bad_since = None
        elif self.threads and all(map(self._answers.get, self.threads)):
            self._all_bad_since = self._all_bad_since or now
            if now - self._all_bad_since >= self._supply.patience:
                raise UnfinishedError(
                    f"No worker can be used. {_sentence(*self.aside.popitem())} Then run again."
                )

    def _problem(self, address: str, now: float) -> str | None:
        is_late = now - self._asked[address] > SECONDS_TO_ANSWER
        return self._answers.get(address, f"has not answered in {SECONDS_TO_ANSWER:g} s" * is_late)

    def _ask(self, address: str) -> None:
        # An exception in place of an answer is from a worker that has gone, or cannot be reached.
        while self._client.status == "running" and address in self.threads:
            with suppress(Exception):
                arguments = _probe(), scanlab.__version__, self._location
                self._answers[address] = self._client.run(*arguments, workers=[address])[address]
                return
            time.sleep(1)


def _sentence(address: str, problem: str) -> str:
    return redacted(f"The worker at {address} {problem}.")
