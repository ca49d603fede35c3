"""Adjusts for covariates by indirect standardisation.

Each stratum's rate is taken from the whole map. A region's expected count is the sum, over
strata, of its population times that rate.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Array, Floats
from scanlab.errors import InputError, listing

_SUMMED = ("population", "expected", "cases")


def _codes(labels: Sequence[Hashable]) -> Any:
    return pd.factorize(pd.Series(list(labels), dtype=object))[0]


def alike(labels: Array, ids: Array) -> Array:
    """With those that differ only in letter case made one, unless some region has both."""
    if len({each.casefold() for each in set(labels)}) == len(set(labels)):
        return labels
    held = set(zip(ids, labels, strict=True))
    if len({(id, label.casefold()) for id, label in held}) < len(held):
        return labels
    return np.array([label.casefold() for label in labels], object)


def _expected(strata: Sequence[tuple[str, ...]], population: Floats, cases: Floats) -> Floats:
    stratum = _codes(strata)
    people, ill = np.bincount(stratum, population), np.bincount(stratum, cases)
    if (impossible := np.flatnonzero(((ill > 0) & (people == 0))[stratum])).size:
        named = dict.fromkeys(" ".join(strata[row]) for row in impossible.tolist())
        raise InputError(f"cases but no population in stratum {listing(named)}.")
    rate = np.divide(ill, people, out=np.zeros(ill.size), where=people > 0)
    return np.asarray(population * rate[stratum])


def standardised(fields: dict[str, Any], strata: Sequence[tuple[str, ...]]) -> dict[str, Any]:
    """With expected counts. The fields have a row for each region and stratum."""
    if "expected" in fields or not {"population", "cases"} <= fields.keys():
        raise InputError("strata need 'population' and 'cases' columns, and no 'expected'.")
    ids = np.array(fields["ids"], object)
    for name in ("population", "cases"):
        if (wrong := ~(fields[name] >= 0)).any():
            raise InputError(f"{name} is negative or missing in region {listing(ids[wrong])}.")
    if fields["cases"].any():
        fields = fields | {"expected": _expected(strata, fields["population"], fields["cases"])}
    return fields


def merged_rows(fields: dict[str, Any]) -> dict[str, Any]:
    """A map's fields, from fields in which a region may have several rows."""
    ids, region = np.array(fields["ids"], object), _codes(fields["ids"])
    first = np.unique(region, return_index=True)[1]
    merged: dict[str, Any] = {}
    for name, values in fields.items():
        if name in _SUMMED:
            merged[name] = np.bincount(region, values)
        elif isinstance(values, tuple | np.ndarray):
            each = np.array(values, object) if isinstance(values, tuple) else values
            if (varies := each != each[first][region]).any():
                raise InputError(f"{name} varies within region {listing(ids[varies][:1])}.")
            merged[name] = tuple(each[first]) if isinstance(values, tuple) else each[first]
        else:
            merged[name] = values
    return merged
