"""Tells a store's passing faults from its refusals, and waits for the passing ones to end.

A network file system gives a stale handle now and then, and an object store may be restarted.
Every request that scanlab makes of a store may safely be made twice, so it is simply repeated.
"""

import errno
import logging
import math
import random
import time
from collections.abc import Callable
from typing import TypeVar

from scanlab.errors import RESUME, UnfinishedError
from scanlab.redaction import described

log = logging.getLogger(__name__)

Result = TypeVar("Result")

SECONDS_OF_PATIENCE = 90.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 4.0
_SECONDS_BEFORE_A_NOTE = 5.0
_SECONDS_WITHOUT_PATIENCE = 20.0  # after a fault has been found to last

# Not every system has all of these.
_PASSING_ERRNO_NAMES = {
    *("ESTALE", "EIO", "EREMOTEIO", "EAGAIN", "EBUSY", "ENOTEMPTY", "ENOLCK"),
    *("ENOTCONN", "EHOSTDOWN", "EHOSTUNREACH", "ENETDOWN", "ENETUNREACH", "ENETRESET"),
}
# Errors are known by the names of their classes, since botocore and aiohttp may not be installed.
_PASSING_CLASSES = {
    *("ConnectionError", "TimeoutError"),
    *("HTTPClientError", "IncompleteRead", "IncompleteReadError", "ResponseParserError"),
    *("ClientConnectionError", "ClientPayloadError"),
}
# S3 gives these with a status that otherwise means that the request is wrong.
_PASSING_S3_CODES = {
    *("RequestTimeout", "OperationAborted", "IncompleteBody"),
    *("BadDigest", "XAmzContentSHA256Mismatch"),
}

# These are kept by location, for all threads and tasks of this process.
_has_answered: set[str] = set()
_last_noted: dict[str, float] = {}
_last_given_up: dict[str, float] = {}


class LastingFault(UnfinishedError):
    """A fault of a kind that usually passes has not passed."""


class StoreError(OSError, UnfinishedError):
    """The store refused a request, for a reason that waiting would not mend.

    It keeps the number of the system's error, by which callers know a full disk.
    """

    def __str__(self) -> str:
        return str(self.strerror)


def patiently(request: Callable[[], Result], location: str, verb: str) -> Result:
    """Make a request of a store, and repeat it while it meets a fault that may pass.

    `verb` ends the words "cannot be" in a message. Raises `LastingFault` or `StoreError`.
    """
    started, pause = time.monotonic(), _FIRST_PAUSE
    while True:
        try:
            result = request()
        except Exception as error:  # Each object store's client has errors of its own.
            problem = f"{location}: cannot be {verb}: {described(error)}"
            if not _may_pass(error, location):
                raise StoreError(getattr(error, "errno", None), problem) from None
        else:
            _has_answered.add(location)
            return result
        _note_or_give_up(location, problem.rstrip("."), started)
        # Pauses differ, so that workers do not all come back at once. A user's code may rely on
        # the state of the usual generator, which is therefore left alone.
        time.sleep(pause * random.SystemRandom().uniform(0.5, 1))
        pause = min(2 * pause, _LONGEST_PAUSE)


def _note_or_give_up(location: str, problem: str, started: float) -> None:
    now = time.monotonic()
    # Otherwise each of a run's remaining tasks would wait for the whole time in its turn.
    has_just_given_up = now - _last_given_up.get(location, -math.inf) < _SECONDS_WITHOUT_PATIENCE
    if has_just_given_up or now - started >= SECONDS_OF_PATIENCE:
        _last_given_up[location] = now
        raise LastingFault(
            f"{problem}. The fault did not pass in {SECONDS_OF_PATIENCE:g} s. {RESUME}"
        )
    has_just_noted = now - _last_noted.get(location, -math.inf) < SECONDS_OF_PATIENCE
    if now - started >= _SECONDS_BEFORE_A_NOTE and not has_just_noted:
        _last_noted[location] = now
        log.warning("%s. Trying again for up to %g s.", problem, SECONDS_OF_PATIENCE)


def is_missing_bucket(error: BaseException) -> bool:
    """Tell whether S3 lacks the whole bucket, which s3fs reports just as it does a missing file."""
    _, code = _reply(error)
    return code == "NoSuchBucket"


def _may_pass(error: BaseException, location: str) -> bool:
    if is_missing_bucket(error):
        # A server that is starting may not yet know the buckets that it had.
        return location in _has_answered
    # The server's reply comes first, since s3fs turns any that it does not know into EIO.
    status, code = _reply(error)
    if status is not None:
        return (
            status in (408, 429) or (status >= 500 and status != 501) or code in _PASSING_S3_CODES
        )
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return False
    if isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in _PASSING_ERRNO_NAMES:
        return True
    return any(each.__name__ in _PASSING_CLASSES for each in type(error).__mro__)


def _reply(error: BaseException) -> tuple[int | None, str | None]:
    """Return the HTTP status and S3's own code, where the error came from a server's reply."""
    for each in (error, error.__cause__):
        response = getattr(each, "response", None)
        if isinstance(response, dict):
            status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
            return status, response.get("Error", {}).get("Code")
        for name in ("status", "status_code", "code"):  # of aiohttp, Azure and gcsfs
            if isinstance(status := getattr(each, name, None), int) and 400 <= status < 600:
                return status, None
    return None, None
