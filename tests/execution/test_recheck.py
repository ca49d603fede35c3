"""Outcomes of users' code are never pooled with those of code that has since changed."""

import os
import sys
import time

import pandas as pd
import pytest

import scanlab
from scanlab.execution import fresh_process
from tests.helpers import command, file_times, rows_of, run, skip_without_r, small_study

STUDY = """
replicates = 100
map = {{ name = "grid", rows = 4, columns = 4 }}
cases.total = 160
null.replicates = 99
alternatives.hot = {{ centre = "6", size = 1, relative_risk = 4 }}
methods.circular = {{}}
methods.mine.plugin = "{}"
"""
CODE = {
    "Python": (
        ("mine.py", "import lib\ndef detect(map, counts, rng):\n    return lib.score(counts), [5]"),
        ("packages/lib.py", "def score(counts):\n    return counts[{}]\n", "0", "5 + 0"),
    ),
    "R": (
        ("mine.R", 'source("lib.R")\ndetect <- function(map, counts) list(score(counts), 6)'),
        ("lib.R", "score <- function(counts) counts[{}]\n", "1", "6"),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("language", CODE)
def test_a_mended_library_is_refused_and_then_replaced(tmp_path, language):
    skip_without_r()
    (plugin, text), (library, template, wrong, right) = CODE[language]
    (tmp_path / "packages").mkdir()
    (tmp_path / plugin).write_text(text)
    (tmp_path / "s.toml").write_text(STUDY.format(f"{plugin}:detect"))
    environment, store = (
        os.environ | {"PYTHONPATH": str(tmp_path / "packages")},
        tmp_path / "s.zarr",
    )

    def scanlab_run(*more, out=store):
        flags = ["--out", out, "--no-report", "--format", "json", "--workers", 1]
        return command("run", "s.toml", *flags, *more, cwd=tmp_path, env=environment)

    (tmp_path / library).write_text(template.format(wrong))
    assert rows_of(scanlab_run())[1]["estimate"] < 0.2
    (tmp_path / library).write_text(template.format(right))
    before = file_times(store, "**/*")
    refused = scanlab_run("--set", "replicates=200")
    assert refused.returncode == 2 and not refused.stdout
    assert "methods.mine no longer gives" in refused.stderr and "--replace mine" in refused.stderr
    assert file_times(store, "**/*") == before

    others = file_times(store, "outcomes/*/circular-*/*/c.*")
    replaced = rows_of(scanlab_run("--replace", "mine"))
    assert replaced == rows_of(scanlab_run(out="fresh.zarr")) and replaced[1]["estimate"] > 0.9
    assert file_times(store, "outcomes/*/circular-*/*/c.*") == others


@pytest.fixture
def pieces(tmp_path):
    """Makes a study whose plugins and generators evaluate the expressions in some files."""
    (tmp_path / "code.py").write_text(
        "import numpy as np, os, time\n"
        "AT_IMPORT = np.random.random()\n"
        "def detect(map, counts, rng, file):\n"
        "    return eval(open(file).read(), globals() | locals())\n"
        "def make(map, rng, file):\n"
        "    return eval(open(file).read(), globals() | locals())\n"
    )

    def study(methods=(), alternatives=(), replicates=12):
        for name, expression in (dict(methods) | dict(alternatives)).items():
            (tmp_path / name).write_text(expression)
        files = {name: {"options": {"file": str(tmp_path / name)}} for name in methods}
        made = {name: {"options": {"file": str(tmp_path / name)}} for name in alternatives}
        return small_study(
            replicates=replicates,
            null={"replicates": 19},
            methods={n: files[n] | {"plugin": f"{tmp_path}/code.py:detect"} for n in files}
            or {"circular": {}},
            alternatives={n: made[n] | {"generator": f"{tmp_path}/code.py:make"} for n in made},
        )

    return study


@pytest.mark.slow
def test_each_kind_of_change_is_named(pieces, tmp_path, client):
    usual, drawn = "counts.max(), [0]", "rng.multinomial(90, [1 / 30] * 30)"
    methods = dict.fromkeys(["same", "statistic", "regions"], usual)
    alternatives = dict.fromkeys(["kept", "counts", "truth"], f"{drawn}, [0]")
    store = run(pieces(methods, alternatives), tmp_path / "s.zarr", client).store
    methods |= {"statistic": "counts.max() * 1.0001, [0]", "regions": "counts.max(), [1]"}
    alternatives |= {"counts": f"{drawn}[::-1], [0]", "truth": f"{drawn}, [1]"}
    with pytest.raises(scanlab.InputError) as refusal:
        run(pieces(methods, alternatives), store, client)
    flags = str(refusal.value).split("`")[-2].split()
    assert sorted(flags[1::2]) == ["counts", "regions", "statistic", "truth"]
    replaced = scanlab.run(pieces(methods, alternatives), store, client, replace=flags[1::2])
    fresh = run(pieces(methods, alternatives), tmp_path / "fresh.zarr", client)
    pd.testing.assert_frame_equal(replaced.table("accuracy"), fresh.table("accuracy"))


@pytest.mark.slow
def test_rounding_passes_and_code_that_is_not_repeatable_gets_a_note(
    pieces, tmp_path, client, caplog
):
    methods = {
        "rounded": "counts.max() / 3, [0]",
        "noisy": "np.random.random(), [0]",
        "ties": "1.0, [np.random.randint(2)]",
        "imported": "AT_IMPORT, [0]",
    }
    alternatives = {"careless": "np.random.multinomial(90, [1 / 30] * 30), []"}
    store = run(pieces(methods, alternatives), tmp_path / "s.zarr", client).store
    caplog.clear()
    methods["rounded"] = "np.float32(counts.max()) / 3, [0]"
    results = run(pieces(methods, alternatives, replicates=20), store, client)
    assert (results.table("power").replicates == 20).all()
    noted = {each.split()[0] for each in caplog.messages if "other answers each time" in each}
    assert noted == {"methods.noisy", "methods.ties", "methods.imported", "alternatives.careless"}


@pytest.mark.slow
def test_code_that_hangs_or_crashes_holds_nothing_up(pieces, tmp_path, client, caplog, monkeypatch):
    methods = dict.fromkeys(["hangs", "crashes", "raises", "changed"], "counts.max(), [0]")
    store = run(pieces(methods), tmp_path / "s.zarr", client).store
    monkeypatch.setattr(fresh_process, "SECONDS_FOR_AN_ANSWER", 5)
    methods |= {"hangs": "time.sleep(1e6)", "crashes": "os.abort()", "raises": "1 / 0"}
    with pytest.raises(scanlab.InputError, match=r"^methods\.changed no longer gives"):
        run(pieces(methods | {"changed": "-1, [0]"}), store, client)
    reasons = {
        "hangs": "one call takes over 5 s",
        "crashes": "its process ended",
        "raises": "",
    }
    for name, reason in reasons.items():
        assert f"methods.{name} could not be checked against its code here: {reason}" in caplog.text


@pytest.mark.slow
def test_a_worker_with_other_packages_adds_nothing(pieces, tmp_path, client):
    variable = f"SCANLAB_TEST_{time.time_ns()}"
    methods = {"mine": f"counts.max() + ({variable!r} in os.environ), [0]"}
    store = run(pieces(methods), tmp_path / "s.zarr", client).store
    before = file_times(store)
    client.run(lambda name: sys.modules["os"].environ.setdefault(name, "1"), variable)
    with pytest.raises(scanlab.InputError, match=r"on a worker, methods\.mine does not give"):
        run(pieces(methods, replicates=20), store, client)
    assert file_times(store) == before
    assert scanlab.run(pieces(methods, replicates=20), store, client, recheck=False).caveat is None


@pytest.mark.slow
@pytest.mark.parametrize("end", ["failure", "interruption"])
def test_a_replacement_that_may_be_of_older_code_starts_again(pieces, tmp_path, client, end):
    store, noise = tmp_path / "s.zarr", "np.random.random()" if end == "interruption" else "0"
    old = pieces({"mine": f"{noise}, [0]"})
    scanlab.run(old, store, client, replace="mine")
    next(store.glob("outcomes/trial-*/*/completion/c.*")).unlink()
    if end == "failure":
        with pytest.raises(scanlab.UnfinishedError):
            scanlab.run(pieces({"mine": "1 / 0"}), store, client, replace="mine", recheck=False)
    # The check cannot see this change: the code is not repeatable, or the check is switched off.
    mended = pieces({"mine": f"5 + {noise}, [0]"})
    results = scanlab.run(mended, store, client, replace="mine", recheck=end != "failure")
    assert (results.replicates("mine").statistic >= 5).all()
