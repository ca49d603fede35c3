"""What the three batteries share."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from scanlab.errors import CheckError, ReplicateError
from scanlab.maps.map import Map
from scanlab.usercode import r_process

SIGMAS = 5.0  # that a statistical check allows: a sound one fails less than once in a million
CASES = 300


def usual_map() -> Map:
    """Small and uneven, with ids from "1" to "36"."""
    row, column = np.divmod(np.arange(36), 6)
    return Map(
        name="check",
        ids=tuple(str(region + 1) for region in range(36)),
        x=column + 0.3 * np.sin(np.arange(36)).round(3),
        y=row + 0.3 * np.cos(2.0 * np.arange(36)).round(3),
        population=500.0 + np.arange(36) ** 2 * 37 % 2500,
        area=np.ones(36),
        adjacency=np.argwhere(
            np.triu(abs(row - row[:, None]) + abs(column - column[:, None]) == 1)
        ),
    )


def as_table(
    given: Callable[..., Any] | str | Mapping[str, Any], key: str, options: Mapping[str, Any]
) -> Any:
    """A function, or where one is, as the table of a study that would use it."""
    table: dict[str, Any] = dict(given) if isinstance(given, Mapping) else {key: given}
    return table | ({"options": {**table.get("options", {}), **options}} if options else {})


class Battery:
    def __init__(self, subject: str) -> None:
        self._subject = subject
        self.passed: list[str] = []

    @contextmanager
    def check(self, claim: str) -> Iterator[None]:
        try:
            yield
        except (CheckError, ReplicateError) as error:
            r_process.stop_all()
            raise CheckError(f"{self._subject} fails the check that it {claim}: {error}") from None
        self.passed.append(claim)


def require(holds: Any, problem: str) -> None:
    if not holds:
        raise CheckError(problem)


def same(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    return all(np.array_equal(one[name], other[name], equal_nan=True) for name in one)
