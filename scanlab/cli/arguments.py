"""Arguments that several commands share."""

import tomllib
from typing import Annotated, Any, Literal

from typer import Argument, Option

from scanlab.errors import InputError

StudyName = Annotated[str, Argument(help="A study file, or the name of a bundled study.")]
Store = Annotated[str, Argument(help="A store made by `scanlab run`.")]
Format = Annotated[
    Literal["text", "csv", "json", "markdown", "latex"], Option(help="How to print.")
]
Workers = Annotated[int | None, Option(help="How many workers. By default one per core.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key, as in null.replicates=999."),
]


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """Values are read as TOML, or else as text.

    >>> overrides(["alpha=[0.05, 0.01]", "map.name=grid"])
    {'alpha': [0.05, 0.01], 'map.name': 'grid'}
    """
    values = {}
    for setting in settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise InputError(f"--set takes KEY=VALUE, not {setting!r}.")
        try:
            values[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            values[key] = text
    return values
