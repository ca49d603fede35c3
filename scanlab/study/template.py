"""Writes a study file for a user to start from."""

from importlib.resources import files
from pathlib import Path

from scanlab.files import write_file


def write_template(path: Path) -> Path:
    path = path if path.suffix else path.with_suffix(".toml")
    template = files("scanlab.study").joinpath("template.toml").read_bytes()
    write_file(path, template, replace=False)
    return path
