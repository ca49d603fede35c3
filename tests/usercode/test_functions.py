"""What a function is known by."""

import functools
import os
import subprocess
import sys
import threading

import pytest

import scanlab
from scanlab.usercode.functions import captured, restored

SCRIPT = """
import dataclasses, functools, numpy as np, pandas as pd, scanlab
from scipy.stats import poisson
from scanlab.usercode.functions import captured

WORDS, TABLE = {"a", "b", "c", "d"}, pd.DataFrame({"id": ["x", "y"], "n": [1, 2]})
MAP = scanlab.Map.from_catalogue("grid")

@dataclasses.dataclass
class Kernel:
    width: float = 1.5
    def weight(self, d):
        return np.exp(-d / self.width)

@functools.cache
def helper(n):
    return n if n < 2 else helper(n - 1) + 7

def make(weights, kernel):
    def detect(map, counts, rng, power=2):
        found = [word for word in WORDS if word in {"a", "z", "q"}]
        rest = poisson.sf(3, 2) + TABLE.n.sum() + kernel.weight(len(MAP))
        return weights @ counts + helper(3) + rest, found
    return detect

detect = make(np.array([1.0, 2.0]), Kernel())
"""


def name_of(script):
    known = {"__name__": "__main__"}
    exec(script, known)
    return captured(known["detect"])


@pytest.mark.slow
def test_it_survives_a_restart_and_use_and_a_move():
    used = "\n\n# moved\n" + SCRIPT + "np.random.rand(), helper(9), MAP.neighbours, TABLE['n']\n"
    for seed, script in (("1", SCRIPT), ("2", used)):
        program = [sys.executable, "-c", script + "print(captured(detect))"]
        env = os.environ | {"PYTHONHASHSEED": seed}
        done = subprocess.run(program, capture_output=True, text=True, env=env)
        assert done.stdout.strip() == name_of(SCRIPT), done.stderr


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("+ helper(3)", "- helper(3)"),
        ("power=2", "power=3"),
        ("[1.0, 2.0]", "[1.0, 2.5]"),
        ('"c", "d"', '"c"'),
        ('"z", "q"', '"z"'),
        ("+ 7", "+ 8"),
        ("[1, 2]", "[1, 3]"),
        ("Kernel())", "Kernel(2.0))"),
        ("np.exp(-d", "np.expm1(-d"),
        ('catalogue("grid")', 'catalogue("tokyo")'),
    ],
)
def test_it_changes_with_the_code_and_with_what_that_uses(old, new):
    assert old in SCRIPT
    assert name_of(SCRIPT.replace(old, new)) != name_of(SCRIPT)


def test_it_follows_the_users_own_modules(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "own_a.py").write_text("import own_b\nRISK = 2\ndef k(): return own_b.k() * RISK")

    def names(inner, setting=""):
        (tmp_path / "own_b.py").write_text(f"def k(): return {inner}")
        found = [
            name_of(f"import own_a\n{setting}\ndef detect(): return own_a.k()"),
            name_of("def detect():\n    from own_a import k\n    return k()"),
        ]
        del sys.modules["own_a"], sys.modules["own_b"]
        return found

    assert names(1) == names(1)
    assert len({*names(1), *names(22), *names(1, "own_a.RISK = 5")}) == 6
    assert restored(names(3)[0])() == 6


def test_wrappers_and_objects_that_refer_to_each_other():
    def wrapped(k):
        return captured(functools.update_wrapper(functools.partial(pow, exp=k), name_of))

    assert wrapped(2) == wrapped(2) != wrapped(3)
    regions = [[] for _ in range(40)]
    for each in regions:
        each += regions
    assert len(restored(captured(lambda: regions))()) == 40


def test_it_is_kept_as_it_was_named():
    values = [1]
    first = captured(lambda: values[0])
    values[0] = 2
    assert (restored(first)(), restored(captured(lambda: values[0]))()) == (1, 2)


def test_what_cannot_travel_is_named():
    lock = threading.Lock()
    with pytest.raises(scanlab.InputError, match="cannot be sent to workers: it uses 'lock'"):
        captured(lambda: lock)
