"""Writes a study file for a user to start from."""

from importlib.resources import files
from pathlib import Path

from scanlab.files import write_file


def write_template(path: Path, source: Path | None = None) -> Path:
    """The usual one, or the analysis of a SaTScan parameter file."""
    path = path if path.suffix else path.with_suffix(".toml")
    if source is None:
        content = files("scanlab.study").joinpath("template.toml").read_bytes()
    else:
        from scanlab.study.conversion import study_text

        content = study_text(source, path.parent).encode()
    write_file(path, content, replace=False)
    return path
