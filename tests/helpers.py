"""Small maps, studies and commands that many tests use."""

import json
import shutil
import subprocess
import sys
import warnings
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import scanlab
from scanlab import api
from scanlab.execution.resources import Resources
from scanlab.execution.runner import execute_here
from scanlab.maps.catalogue.downloads import on_disk
from scanlab.maps.catalogue.registry import CATALOGUE
from scanlab.methods.options import MethodOptions, prepare
from scanlab.study.map_source import MapSource
from scanlab.study.method_record import MethodRecord
from scanlab.study.plan import build_method

# Statistical tests allow this many standard errors: a chance of 6e-5 for each comparison.
Z = 4.0
SCANLAB = [sys.executable, "-m", "scanlab"]
OVER_CIRCLES = ["scan", "penalized", "walr", "walrs", "blass", "glass"]
OTHER_TESTS = {
    name: {"statistic": name.removesuffix("-r")} | keys
    for name, keys in {
        "expectation": {"expected_total": 200},
        "turnbull": {"window_population": 150},
        "besag-newell": {"window_cases": 12},
        "besag-newell-r": {"window_cases": 12, "form": "global"},
        "cuzick-edwards": {"window_population": 150},
        "tango": {"scale": 0.3},
        "meet": {},
        "moran": {},
        "whittemore": {},
    }.items()
}
TOTALS = [0, 1, 6, 30, 30, 31, 200, 5000, 70_000]


def random_map(rng, regions=None):
    """On a coarse lattice, so that it has equal distances, shared points and empty regions."""
    regions = regions or int(rng.integers(4, 14))
    population = [
        np.full(regions, 7.0),
        rng.integers(0, 4, regions) * 10.0,
        rng.integers(1, 5000, regions) * 1.0,
    ][rng.integers(3)]
    population[:3] = population[:3].clip(7)
    pairs = np.array(list(combinations(range(regions), 2)))
    return scanlab.Map(
        ids=tuple(f"r{i}" for i in range(regions)),
        x=rng.integers(0, 6, regions) * 1.0,
        y=rng.integers(0, 6, regions) * 1.0,
        population=population,
        area=rng.uniform(0.5, 3, regions),
        adjacency=pairs[rng.random(len(pairs)) < 0.4],
    )


def random_counts(rng, map, totals):
    """Some null, some with strong or weak clusters, and one exactly at expectation."""
    rows = []
    for total in totals:
        risks = np.exp(rng.normal(0, rng.choice([0, 0.02, 1]), len(map)))
        rows.append(rng.multinomial(total, map.baseline * risks / (map.baseline @ risks)))
    return np.array([*rows, map.baseline.astype(int)])


def problem(seed):
    """A map, a model, and data sets that the model allows."""
    rng = np.random.default_rng([2, seed])
    map = random_map(rng)
    model = {"direction": ["both", "high", "low"][seed % 3], "min_cases": 2 * (seed % 6 == 1)}
    if seed % 4 == 3:
        people = map.baseline.astype(int)
        totals = [min(total, people.sum()) for total in TOTALS]
        counts = np.array([rng.multivariate_hypergeometric(people, total) for total in totals])
        return map, model | {"model": "bernoulli"}, model | {"bernoulli": True}, counts
    return map, model, model, random_counts(rng, map, TOTALS)


def shuffled(map):
    """The same map with its rows in another order, and that order."""
    order = np.random.default_rng(0).permutation(len(map))
    columns = {name: getattr(map, name)[order] for name in ("x", "y", "population", "cases")}
    pairs = np.argsort(order)[map.adjacency]
    return scanlab.Map(ids=tuple(map.ids_at(order)), adjacency=pairs, **columns), order


def make_method(map, model="poisson", calibration=None, **keys):
    options = MethodOptions(**keys)
    record = MethodRecord(name="method", definition=options.definition, map="", model=model)
    return build_method(record, map, prepare(map, options), calibration)


def as_sets(members):
    return [frozenset(np.flatnonzero(row).tolist()) for row in members]


def zone_sets(zones):
    return as_sets(zones.members(np.flatnonzero(zones.is_zone)))


def small_study(**changes):
    keys = {
        "name": "small",
        "seed": 5,
        "replicates": 300,
        "map": {"name": "grid", "rows": 5, "columns": 6},
        "cases": {"total": 90},
        "null": {"replicates": 199},
        "alternatives": {"hot": {"centre": "15", "size": 5, "relative_risk": 2.2}},
        "methods": {"circular": {}, "flexible": {"window": "flexible", "max_regions": 5}},
    }
    return scanlab.Study(**keys | changes)


WIDE = {
    "seed": 8,
    "replicates": 200,
    # "a" and "b" are each other's nearest, and nobody lives in "l".
    "map": scanlab.Map(
        ids=tuple("abcdefghijkl"),
        x=np.array([0, 0.3, 1.5, 2.7, 0.1, 1.2, 2.1, 3.2, 0.4, 1.4, 2.5, 3.6]),
        y=np.repeat([0, 1.1, 2.3], 4),
        population=np.array([31, 47, 23, 59, 41, 37, 53, 29, 43, 61, 19, 0.0]),
    ),
    "cases": {"total": 70},
    "null": {"replicates": 399},
    "alternatives": {"all": {"centres": "all", "size": [2, 3], "relative_risk": [2, 4]}},
    "methods": {
        "circular": {"max_share": [0.2, 0.3, 0.5]},
        "flexible": {"window": "flexible", "max_regions": 4},
    },
}


def wide_study(**changes):
    return scanlab.Study(**WIDE | changes)


def run_here(study, store):
    """One round, in this process: for tests that repeat a small study many times."""
    execute_here(api.assess(study, store, Resources()))
    return scanlab.open(store)


def run(study, store, client):
    return scanlab.run(study, store, client, progress=False)


def command(*arguments, cwd=None, **options):
    line = [*SCANLAB, *map(str, arguments)]
    return subprocess.run(line, cwd=cwd, capture_output=True, text=True, timeout=300, **options)


def stored_outcomes(store):
    """Every finished outcome, read by xarray alone, wherever in the store its scenario lies."""
    with warnings.catch_warnings():
        # zarr remarks on the scraps that a killed writer leaves.
        warnings.filterwarnings("ignore", r"Object at .*\.partial")
        tree = xr.open_datatree(store, engine="zarr", consolidated=False)
    found = {}
    with tree:
        for node in tree["outcomes"].leaves:
            arrays, keys = node.to_dataset().load(), node.parent.get("key")
            if keys is None:  # format 1
                arrays, keys = arrays.expand_dims("scenario"), xr.DataArray([node.parent.name])
            finished = arrays.completion.values[..., 0].sum(axis=1)
            for name, values in arrays.drop_vars("completion").items():
                for key, row, count in zip(keys.values, values.values, finished, strict=True):
                    if count:
                        found[str(key), node.name, name] = row[:count].tobytes()
    return found


def file_times(store, pattern="outcomes/*/*/*/c.*"):
    """When each chunk file was written, to show what a run left alone."""
    return {
        path: path.stat().st_mtime_ns
        for path in Path(store).glob(pattern)
        if path.suffix != ".partial"
    }


def rows_of(completed):
    assert completed.returncode == 0, completed.stderr
    return json.loads(completed.stdout)


def skip_without(*maps):
    """Tests never download."""
    for name in maps:
        if missing := [file.name for file in CATALOGUE[name].files if on_disk(file) is None]:
            pytest.skip(f"needs {missing[0]}: run `scanlab fetch`, or set SCANLAB_DATA")


@cache
def catalogue_map(name):
    skip_without(name)
    return scanlab.Map.from_catalogue(name)


def grid(rows, columns):
    return MapSource(name="grid", rows=rows, columns=columns).load()


def assert_fits(values, cdf):
    """Pearson's test of whole numbers, in classes that expect 20 or more, at the level of `Z`."""
    edges = np.unique(np.quantile(values, [0.001, *np.linspace(0.01, 0.99, 50), 0.999]).round())
    edges = np.union1d(edges, edges[:1] - 1)
    below = np.asarray(cdf(edges)) * values.size
    assert not ((values <= edges[0]).any() and below[0] == 0)
    edges, below = (each[(below >= 20) & (below <= values.size - 20)] for each in (edges, below))
    if not edges.size:  # one value is all but certain
        mode = np.median(values)
        assert (cdf(mode) - cdf(mode - 1)) * values.size > values.size - 40 < (values == mode).sum()
        return
    observed = np.bincount(np.searchsorted(edges, values), minlength=edges.size + 1)
    expected = np.diff([0, *below, values.size])
    assert stats.chisquare(observed, expected).pvalue > 2 * stats.norm.sf(Z)


def skip_without_r():
    if shutil.which("Rscript") is None:
        pytest.skip("needs R")


def the_rest_long(values, kept=1):
    """Parameters, of which CI runs only the first."""
    marked = [pytest.param(value, marks=pytest.mark.long) for value in values]
    return [*list(values)[:kept], *marked[kept:]]
