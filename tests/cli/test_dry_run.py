"""A dry run counts the nulls that are certain, and never waits long for a slow method."""

import re
from pathlib import Path

import numpy as np
import pytest

from scanlab.execution import pilot
from scanlab.kernels.adaptive import growth

GRID = (
    'map = {{ name = "grid", rows = {0}, columns = {0} }}\nreplicates = 200\nnull.replicates = 39\n'
)


def to_do(out):
    return int(re.search(r"To do: ([\d,]+)", out)[1].replace(",", ""))


def done(cli):
    assert cli("run", "s.toml", "--no-report")[0] == 0
    return int(
        re.search(r"Complete: ([\d,]+)", cli("status", "results/s.zarr")[1])[1].replace(",", "")
    )


@pytest.mark.slow
def test_the_nulls_that_tango_always_needs_are_counted(cli):
    method = 'methods.t = { statistic = "tango", scale = 0.3 }'
    Path("s.toml").write_text(f"{GRID.format(3)}cases.expected = 40\n{method}")
    out = cli("run", "s.toml", "--dry-run")[1]
    assert "Then:" not in out and to_do(out) == done(cli) > 200 + 50 * 39
    out = cli("run", "s.toml", "--dry-run", "--set", "methods.scan.max_regions=1")[1]
    assert re.search(r"Then: up to [\d,]+ null replicates, .* up to \d+ s more", out)


@pytest.mark.slow
def test_the_nulls_that_wait_for_noisy_trials_are_foreseen(cli):
    noise = "cases.expected = 400\nnull.noise.sd = 0.5\n"
    Path("s.toml").write_text(f'{GRID.format(3)}{noise}methods.g.p_value = "gumbel"')
    nulls = to_do(cli("run", "s.toml", "--dry-run")[1]) - 200
    assert nulls == pytest.approx(done(cli) - 200, abs=2 * 39) and nulls > 3 * 39


def test_a_slow_search_is_timed_from_a_few_of_its_starts(cli, monkeypatch):
    starts, grow = [], growth.grow_zones

    def counted(rule, ground, counts, *rest):
        starts.append(ground.by_id.size * len(counts))
        grow(rule, ground, counts, *rest)

    monkeypatch.setattr(growth, "grow_zones", counted)
    Path("s.toml").write_text(
        f'{GRID.format(30)}cases.total = 600\nmethods.t.window = "spanning-tree"'
    )
    assert cli("run", "s.toml", "--dry-run")[0] == 0
    assert 0 < np.sum(starts) < 900 / 4


def test_a_plugin_that_takes_too_long_gives_a_lower_bound(cli, monkeypatch):
    monkeypatch.setattr(pilot, "_SECONDS_FOR_USERS_CODE", 0.2)
    Path("m.py").write_text("import time\ndef detect(map, counts, rng):\n    time.sleep(30)\n")
    Path("s.toml").write_text(f'{GRID.format(3)}cases.total = 60\nmethods.m.plugin = "m.py:detect"')
    assert "Time needed: at least" in cli("run", "s.toml", "--dry-run")[1]
