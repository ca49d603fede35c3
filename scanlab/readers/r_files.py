"""Reads R's data files."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import rdata


def read_r_objects(path: Path, *, labelled: bool = True) -> dict[str, Any]:
    """Without labels on its arrays a file is read a second sooner, as xarray is not set going."""
    with warnings.catch_warnings():
        # Objects of classes that rdata does not know come back as plain lists, which suits us.
        warnings.simplefilter("ignore", UserWarning)
        parsed = rdata.parser.parse_file(path)
        if not labelled:
            _drop_labels(parsed.object)
        return dict(rdata.conversion.convert(parsed))


def _drop_labels(node: Any) -> None:
    if not isinstance(node, rdata.parser.RObject):
        return
    if isinstance(node.value, np.ndarray):
        kept = _other_than_labels(node.attributes)
        node.attributes = kept if kept and kept.tag else None
    for part in [node.attributes, *(node.value if isinstance(node.value, list | tuple) else [])]:
        _drop_labels(part)


def _other_than_labels(attributes: Any) -> Any:
    """R keeps attributes as a linked list, whose nodes are tagged with their names."""
    if attributes is None or attributes.tag is None:
        return attributes
    value, rest = attributes.value[0], _other_than_labels(attributes.value[1])
    if (attributes.tag.referenced_object or attributes.tag).value.value in (b"names", b"dimnames"):
        return rest
    attributes.value = value, rest
    return attributes
