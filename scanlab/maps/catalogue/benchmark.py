"""The public benchmark data sets on `northeast`, as packaged by Joshua French."""

from functools import cache
from pathlib import Path

import numpy as np

from scanlab.arrays import Ints
from scanlab.errors import InputError, suggest
from scanlab.maps.catalogue.downloads import NORTHEAST, Download, obtain
from scanlab.maps.regions import Regions

PREFIX = "benchmark:"
_HOT_SPOTS = "Kulldorff, Tango & Park (2003)"
FAMILIES = {
    "rural01 … urban16": "One hot spot, rural, mixed or urban, of 1, 2, 4, 8 or 16 counties; "
    f"600 cases.\n{_HOT_SPOTS}, Computational Statistics and Data Analysis 42:665–684.",
    "rurmix01 … rurmixurb16": "Two or three of those at once: rurmix, rururb, urbmix, rurmixurb",
    "rural01_6000 …": "Any of these with 6,000 cases",
    "a … k": "Irregular clusters. Duczmal, Kulldorff & Huang (2006), Journal of Computational and "
    "Graphical Statistics 15:428–442.",
    "irural02 … iurban16": "Irregular clusters of 2 to 16 counties. French et al. (2022), Journal "
    "of Statistical Computation and Simulation 92:3343–3372.",
}
_TRUTH = "_hotspot"


@cache
def _checksums() -> dict[str, str]:
    """By the file's stem."""
    lines = Path(__file__).with_suffix(".sha256").read_text("ascii").splitlines()
    return {name.removesuffix(".rda"): checksum for checksum, name in map(str.split, lines)}


def names() -> list[str]:
    return [stem for stem in _checksums() if not stem.endswith(_TRUTH)]


def named(source: object) -> str | None:
    """The set that a value of `datasets` names, unless it is the user's own."""
    return str(source).removeprefix(PREFIX) if str(source).startswith(PREFIX) else None


def files(name: str) -> list[Download]:
    """Of its counts, and of its true cluster."""
    if name not in names():
        raise InputError(f"{name!r} is not a benchmark set. {suggest(name, names())}")
    stems = name, {"cc": "c"}.get(name, name) + _TRUTH  # cc is a copy of c
    return [Download(f"{NORTHEAST}/{s}.rda", _checksums()[s], PREFIX + name) for s in stems]


def load(name: str, map: Regions) -> tuple[Ints, Ints]:
    """Its counts by replicate and county, and the counties of its true cluster."""
    from scanlab.readers.r_files import read_r_objects

    wanted = files(name)
    if (map.name, len(map)) != ("northeast", 245):
        raise InputError(
            f"{PREFIX}{name} is on another map. Give the study map.name = 'northeast'."
        )
    (counts,), (rows,) = (read_r_objects(obtain(f), labelled=False).values() for f in wanted)
    return np.asarray(counts), np.unique(np.asarray(rows, int)) - 1
