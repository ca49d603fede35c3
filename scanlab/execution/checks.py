"""`Roll`: checks that each worker can do the work."""

import logging
import platform
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from distributed import Client

import scanlab
from scanlab.errors import UnfinishedError
from scanlab.execution.supply import supply_of
from scanlab.execution.version import VERSION, minor
from scanlab.redaction import redacted

log = logging.getLogger(__name__)

SECONDS_TO_ANSWER = 20.0
_WAITS_BEFORE_GIVING_UP = 6
_MOST_NOTES = 5


def _probe() -> Callable[[str, str, str], str | None]:
    # Nested, so that it is sent whole and can run where scanlab is not installed.
    def problem(number: str, version: str, location: str) -> str | None:
        from importlib import import_module

        try:
            found = import_module("scanlab").__version__
            if found == number:
                import_module("scanlab.execution.task")
                found = import_module("scanlab.execution.version").VERSION
        except ImportError as error:
            return f"cannot import scanlab ({error}). Install scanlab {number} there"
        if found != version:
            return (
                f"has scanlab {found}, and this is {version}. Install the same there, and restart "
                "any worker or program that was running before"
            )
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
        self._stuck: Mapping[str, str] = {}
        self.threads: dict[str, int] = {}  # of those that are here
        self.aside: dict[str, str] = {}  # those of them that get no work, and why

    @property
    def good(self) -> list[str]:
        passed = {each for each in self.threads if self._answers.get(each, "") is None}
        return sorted(passed - self._stuck.keys())

    @property
    def is_settled(self) -> bool:
        """Whether each is known to be good, or has been set aside."""
        return len(self.good) + len(self.aside) == len(self.threads)

    def call(self, stuck: Mapping[str, str]) -> None:
        """Raises `UnfinishedError` if no good worker can be had.

        `stuck` gives the problems of workers that passed the check, but cannot work just now.
        """
        self.threads, now = self._client.nthreads(), time.monotonic()
        self._stuck = stuck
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
        elif self.threads and all(
            self._answers.get(each) or each in stuck for each in self.threads
        ):
            self._all_bad_since = self._all_bad_since or now
            if now - self._all_bad_since >= self._supply.patience:
                raise UnfinishedError(
                    f"No worker can be used. {_sentence(*self.aside.popitem())} Then run again."
                )

    def _problem(self, address: str, now: float) -> str | None:
        is_late = now - self._asked[address] > SECONDS_TO_ANSWER
        if is_late and address not in self._answers:
            return f"has not answered in {SECONDS_TO_ANSWER:g} s"
        return self._answers.get(address) or self._stuck.get(address)

    def _ask(self, address: str) -> None:
        # An exception in place of an answer is from a worker that has gone, or cannot be reached.
        while self._client.status == "running" and address in self.threads:
            with suppress(Exception):
                self._answers[address] = self._problem_of(address)
                return
            time.sleep(1)

    def _problem_of(self, address: str) -> str | None:
        # This function goes by name. The probe goes as bytecode, which would crash another Python.
        theirs = minor(self._client.run(platform.python_version, workers=[address])[address])
        if theirs != (ours := minor(platform.python_version())):
            return f"has Python {theirs}, and this is {ours}. Give it the same minor version"
        arguments = _probe(), scanlab.__version__, VERSION, self._location
        problem: str | None = self._client.run(*arguments, workers=[address])[address]
        return problem


def _sentence(address: str, problem: str) -> str:
    return redacted(f"The worker at {address} {problem}.")
