"""Writes the files that users ask for."""

from pathlib import Path

from scanlab.errors import InputError


def write_file(path: Path, content: bytes | memoryview, *, replace: bool) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb" if replace else "xb") as file:
            file.write(content)
    except OSError as error:
        raise InputError(f"{path}: was not written: {error.strerror}.") from None
