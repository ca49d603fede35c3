"""Distributed simulation studies of spatial cluster detection tests."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scanlab.errors import CheckError, InputError, UnfinishedError

if TYPE_CHECKING:
    from scanlab.api import detect, drop, open, run
    from scanlab.checks.generators import check_generator
    from scanlab.checks.measures import check_measure
    from scanlab.checks.methods import check_method
    from scanlab.maps.map import Map
    from scanlab.report.results import Results
    from scanlab.study.study import Study

__version__ = "0.2.0"
__all__ = [
    "CheckError",
    "InputError",
    "Map",
    "Results",
    "Study",
    "UnfinishedError",
    "check_generator",
    "check_measure",
    "check_method",
    "detect",
    "drop",
    "open",
    "run",
]

# Imported on first use, so that `scanlab --help` does not wait for numba and Dask.
_HOMES = {
    "Map": "scanlab.maps.map",
    "Results": "scanlab.report.results",
    "Study": "scanlab.study.study",
    "check_generator": "scanlab.checks.generators",
    "check_measure": "scanlab.checks.measures",
    "check_method": "scanlab.checks.methods",
    "detect": "scanlab.api",
    "drop": "scanlab.api",
    "open": "scanlab.api",
    "run": "scanlab.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scanlab' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
