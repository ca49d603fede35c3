"""Finds the study files and cluster configs that ship with scanlab."""

import os
from pathlib import Path
from typing import Literal

from scanlab.errors import InputError, suggest

Kind = Literal["studies", "cluster_configs"]


def bundled(kind: Kind) -> dict[str, Path]:
    """Bundled files by name."""
    package = Path(__file__).parent
    # A checkout keeps them beside the package, a wheel inside it.
    folder = package / "_bundled" / kind
    if not folder.is_dir():
        folder = package.parent / kind
    return {
        path.relative_to(folder).with_suffix("").as_posix(): path
        for path in sorted(folder.rglob("*.toml"))
    }


def locate(kind: Kind, path_or_name: str | Path) -> Path:
    """The file at a path, or else the bundled file of that name."""
    path = Path(os.path.expanduser(path_or_name))
    if path.is_file():
        return path
    names = bundled(kind)
    if path.as_posix() in names:
        return names[path.as_posix()]
    hint = "" if path.suffix else f" Nor is it a bundled name. {suggest(str(path), names)}"
    raise InputError(f"{path}: no such file.{hint}")
