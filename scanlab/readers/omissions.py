"""What readers leave out of a file. It is gathered, and told once, after what was read."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger(__name__)

_gathering: ContextVar[list[str] | None] = ContextVar("gathering", default=None)


def sentence(omissions: list[str] | tuple[str, ...]) -> str:
    return f"Left out: {'; '.join(omissions)}."


def leave_out(*omissions: str) -> None:
    if (outer := _gathering.get()) is not None:
        outer += omissions
    elif omissions:
        log.warning("%s", sentence(omissions))


@contextmanager
def gathered() -> Iterator[list[str]]:
    omissions: list[str] = []
    token = _gathering.set(omissions)
    try:
        yield omissions
    finally:
        _gathering.reset(token)
        leave_out(*omissions)
