"""Consoles that are not UTF-8, and paths that start with a tilde."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.helpers import SCANLAB

STUDY = """
name = "Łódź 東京"
replicates = 20
map.file = "~/map.csv"
cases.total = 30
null.replicates = 19
alternatives."西" = { risks = "~/risks.csv" }
methods.weighted = { statistic = "walr", weights = "~/weights.csv" }
methods.own = { plugin = "~/own.py:test" }
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv(
        "XDG_CACHE_HOME", os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache"))
    )
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    for name, text in {
        "study.toml": STUDY,
        "map.csv": "id,x,y,population,cases\nŁ,0,0,50,20\nb,1,0,70,3\nc,3,0,90,7\n",
        "risks.csv": "id,risk\nŁ,3\nb,1\nc,1\n",
        "weights.csv": "id,weight\nŁ,1\nb,2\n",
        "own.py": "def test(map, counts, rng):\n    return float(counts[0]), [0]\n",
        "queue.toml": "kind = 'slurm'\n"
        "[options]\ncores = 1\nmemory = '1GB'\nlog_directory = '~/logs'",
    }.items():
        (home / name).write_text(text, encoding="utf-8")
    return home


def test_a_tilde_is_the_home_folder(cli, home):
    code, out, errors = cli(
        "run", "~/study.toml", "--out=~/s.zarr", "--cluster=~/queue.toml", "--dry-run"
    )
    assert code == 0, errors
    assert f"Store: {home / 's.zarr'}" in out
    assert f"#SBATCH -o {home / 'logs'}" in out
    assert not Path("~").exists()
    assert cli("run", "~nobody-at-all.toml")[0] == cli("status", "~nobody-at-all/s.zarr")[0] == 2


@pytest.mark.slow
def test_every_command_prints_in_cp1252(home, tmp_path):
    def printed(*arguments):
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        done = subprocess.run(
            [*SCANLAB, *arguments], cwd=tmp_path, env=environment, capture_output=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.decode("cp1252")

    assert "estimate" in printed("run", "~/study.toml", "--out=~/s.zarr", "--workers=1")
    assert (home / "s.html").exists()
    assert "\\u897f" in printed("table", "~/s.zarr", "power")
    assert (
        json.loads(printed("table", "~/s.zarr", "power", "--format=json"))[-1]["alternative"]
        == "西"
    )
    assert "\\u0141" in printed("detect", "~/map.csv")
    for arguments in (["status", "~/s.zarr"], ["table", "--help"], ["run", "--help"]):
        assert printed(*arguments)
