"""Writes a parameter file's analysis as a study file, ready for a study of its power."""

import json
import math
import os
from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any

from scanlab.bundled import locate
from scanlab.errors import InputError, about
from scanlab.study.resolution import grounded
from scanlab.study.satscan.lines import is_parameter_file
from scanlab.study.satscan.translation import study_keys
from scanlab.study.study import Study

_FILES = ("file", "case_file", "control_file", "population_file")
_HEAD = """\
# The analysis of {name}. `scanlab detect THIS-FILE` repeats it.
# `scanlab run THIS-FILE` simulates its power against the alternatives below: make them your own.

"""


def study_text(source: Path, folder: Path) -> str:
    """For a file in this folder."""
    source = locate("studies", source)
    if not is_parameter_file(source):
        raise InputError(
            f"{source}: --from takes a SaTScan parameter file, which names its files under [Input]."
        )
    keys = study_keys(source)
    with about(source):
        _, map = grounded(Study.from_keys(deepcopy(keys), None, str(source), source.parent))
    for key in keys["map"].keys() & _FILES:
        path = (source.parent / keys["map"][key]).resolve()
        keys["map"][key] = Path(os.path.relpath(path, folder.resolve())).as_posix()
    del keys["name"]
    keys["cases"]["total"] = round(math.fsum(() if map.cases is None else map.cases))
    size = max(min(5, len(map) // 5), 1)
    keys["alternatives"] = {
        "anywhere": {"centres": "random", "size": size, "relative_risk": [1.5, 2, 3]}
    }
    lines = _toml({"seed": 1, "replicates": 1000} | keys, "")
    return _HEAD.format(name=json.dumps(source.name, ensure_ascii=False)) + "\n".join(lines) + "\n"


def _toml(table: dict[str, Any], name: str) -> Iterator[str]:
    """Its keys are plain words, and TOML writes its values as JSON does."""
    plain = {key: value for key, value in table.items() if not isinstance(value, dict)}
    if name and plain:
        yield f"\n[{name}]"
    yield from (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in plain.items())
    for key in (key for key in table if key not in plain):
        yield from _toml(table[key], f"{name}.{key}".lstrip("."))
