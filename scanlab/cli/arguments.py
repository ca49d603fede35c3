"""Arguments that several commands share."""

import logging
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import time
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from scanlab.errors import RESUME, InputError

StudyName = Annotated[str, Argument(help="A study file, or the name of a bundled study.")]
Store = Annotated[str, Argument(help="A store made by `scanlab run`.")]
Format = Annotated[
    Literal["text", "csv", "json", "markdown", "latex"], Option(help="How to print.")
]
Workers = Annotated[int | None, Option(help="How many workers. By default one per core.")]
Cluster = Annotated[str | None, Option(help="A cluster config: a file, or a bundled name.")]
Scheduler = Annotated[str | None, Option(help="A running Dask scheduler: address or JSON file.")]
MaxTime = Annotated[str | None, Option(help="Stop cleanly within this, such as 45m or 12:00:00.")]
Conditions = Annotated[
    list[str] | None,
    Option(
        "--where",
        metavar="KEY=VALUE",
        help="Select by a key, as in max_share=0.5. May be repeated.",
    ),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key, as in null.replicates=999 or cluster.workers=8.",
    ),
]


def overrides(settings: list[str] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The study's keys, and the cluster config's. Values are read as TOML, or else as text.

    >>> overrides(["alpha=[0.05, 0.01]", "cluster.options.queue=short"])
    ({'alpha': [0.05, 0.01]}, {'options.queue': 'short'})
    """
    study: dict[str, Any] = {}
    cluster: dict[str, Any] = {}
    for setting in settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise InputError(f"--set takes KEY=VALUE, not {setting!r}.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        if isinstance(value, time):  # a wall time such as 02:00:00
            value = text
        (cluster if key.startswith("cluster.") else study)[key.removeprefix("cluster.")] = value
    return study, cluster


def conditions(given: list[str] | None) -> dict[str, list[str]]:
    """A key that is given twice may have either value.

    >>> conditions(["size=1", "size = 4", "centre=007"])
    {'size': ['1', '4'], 'centre': ['007']}
    """
    values: dict[str, list[str]] = {}
    for condition in given or ():
        key, equals, value = (part.strip() for part in condition.partition("="))
        if not (key and equals):
            raise InputError(f"--where takes KEY=VALUE, not {condition!r}.")
        values.setdefault(key, []).append(value)
    return values


def indices(listed: str | None) -> Iterator[int] | None:
    """
    >>> list(indices("2-4, 9"))
    [2, 3, 4, 9]
    """
    if listed is None:
        return None
    if not re.fullmatch(r"\d{1,15}(-\d{1,15})?(, *\d{1,15}(-\d{1,15})?)*", listed):
        raise InputError(f"--replicates should be like 17 or 0-99,250, not {listed!r}.")
    ends = [part.split("-") for part in listed.split(",")]
    return chain.from_iterable(range(int(each[0]), int(each[-1]) + 1) for each in ends)


def local_path(given: Path) -> Path:
    """Return the path that is meant, which may be given as a `file:` address.

    >>> local_path(Path("file:///data/counts.csv")).as_posix()
    '/data/counts.csv'
    """
    from scanlab.store.locations import plain

    return Path(plain(given.as_posix()))


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        logging.getLogger(__name__).warning("Interrupted. %s", RESUME)
        raise
