"""Writes a study file for a user to start from."""

from importlib.resources import files
from pathlib import Path

from scanlab.errors import InputError


def write_template(path: Path) -> Path:
    path = path if path.suffix else path.with_suffix(".toml")
    template = files("scanlab.study").joinpath("template.toml").read_bytes()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(template)
    except OSError as error:
        raise InputError(f"{path}: was not written: {error.strerror}.") from None
    return path
