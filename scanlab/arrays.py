"""Names for the kinds of array that pass between layers."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


class Variable(NamedTuple):
    """Something that is stored for each replicate."""

    dimensions: tuple[str, ...]  # after "replicate"
    dtype: str
    missing: float  # what a replicate not yet computed reads as
    meaning: str
