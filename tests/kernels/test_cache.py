"""Compiled code in a folder that is shared, spoilt, full or read-only."""

import os
import platform
import subprocess
import sys

import pytest

from scanlab.kernels.random.philox import region_keys

PROGRAM = """
from scanlab.kernels.random import philox
print(philox.region_keys(3).sum(), "loaded" if philox._fill_keys.stats.cache_hits else "compiled")
"""


def start(folder, before="", **environment):
    return subprocess.Popen(
        [sys.executable, "-c", before + PROGRAM],
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder)} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def how(process):
    out, errors = process.communicate(timeout=120)
    assert not errors
    assert int(out.split()[0]) == region_keys(3).sum()
    return out.split()[1]


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_nodes_of_two_types_that_start_together_each_get_their_own_code(tmp_path):
    old = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"}
    assert list(map(how, [start(tmp_path), start(tmp_path, **old)])) == ["compiled"] * 2
    assert list(map(how, [start(tmp_path), start(tmp_path, **old)])) == ["loaded"] * 2
    spoilt, _ = files(tmp_path)
    spoilt.write_bytes(spoilt.read_bytes()[:-100])
    assert set(map(how, [start(tmp_path), start(tmp_path, **old)])) == {"compiled", "loaded"}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_folder_that_takes_nothing_costs_only_a_compilation(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert list(map(how, [start(tmp_path, full), start("/proc/sys")])) == ["compiled"] * 2
    assert not files(tmp_path)
