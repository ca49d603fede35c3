"""Words for what goes wrong in a user's code."""

import traceback
from collections.abc import Callable
from typing import Any

from scanlab.redaction import described

FILE_PREFIX = "scanlab_plugin_"  # of the modules that are made from users' files


class Fault(Exception):
    """The code failed on the `row`-th of some data sets, or on so many from there together."""

    def __init__(self, problem: str, row: int | None = None, count: int = 1) -> None:
        super().__init__(problem)
        self.row, self.count = row, count

    def among(self, rows: range, origin: int) -> "Fault":
        """On all these rows, unless it knows its own, which is counted from the `origin`."""
        if self.row is None:
            return Fault(str(self), rows.start, len(rows))
        return Fault(str(self), origin + self.row)

    def replicates(self, first: int) -> str:
        start = first + (self.row or 0)
        if self.count == 1:
            return f"replicate {start}"
        return f"replicates {start} to {start + self.count - 1}"


def raised(error: BaseException, function: Callable[..., Any] | None = None) -> str:
    """With the innermost line of the user's file that led to it."""
    own = getattr(getattr(function, "__code__", None), "co_filename", None)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename.startswith(f"<{FILE_PREFIX}") or frame.filename == own
    ]
    if not frames:
        return described(error)
    file, line = frames[-1].filename, frames[-1].lineno
    helper = file.removesuffix(">").partition("/")[2] if file != own else ""
    return f"{described(error)} (line {line}{f' of {helper}' if helper else ''})"
