"""Reads R's data files."""

import warnings
from pathlib import Path
from typing import Any

import rdata


def read_r_objects(path: Path) -> dict[str, Any]:
    with warnings.catch_warnings():
        # Objects of classes that rdata does not know come back as plain lists, which suits us.
        warnings.simplefilter("ignore", UserWarning)
        return dict(rdata.read_rda(path))
