"""Machines differ in their last digits, their threads and their code; and studies may collide."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import scanlab
from scanlab import api
from scanlab.execution.resources import Resources
from scanlab.execution.runner import execute_here
from scanlab.generators import noise
from scanlab.methods.protocol.method import Sample
from scanlab.methods.statistics.meet import Meet
from scanlab.store import chunks
from scanlab.store.nodes import Nodes
from scanlab.store.series import Spot
from scanlab.store.survey import survey
from tests.helpers import grid, make_method, run_here, small_study

STUDY = small_study(methods={"meet": {"statistic": "meet"}}, chunk_size=64)


def planned_elsewhere(monkeypatch, store, factor, **resources):
    """The workload of a machine whose prepared arrays are these times ours."""
    prepare = Meet.prepare
    with monkeypatch.context() as patched:
        patched.setattr(Meet, "prepare", lambda *a: {k: v * factor for k, v in prepare(*a).items()})
        return api.assess(STUDY, store, Resources(**resources))


def test_shards_whose_arrays_differ_in_their_last_digits_share_a_store(tmp_path, monkeypatch):
    store = tmp_path / "s.zarr"
    one, other = (
        planned_elsewhere(monkeypatch, store, 1 + n * 1e-13, shard=(n, 2)) for n in (0, 1)
    )
    assert one.extension.manifest.prepared != other.extension.manifest.prepared
    one.extension.apply()
    execute_here(other)
    execute_here(one)
    assert survey(str(store), verify=True).is_complete
    alone = run_here(STUDY, tmp_path / "alone.zarr")
    pd.testing.assert_frame_equal(scanlab.open(store).table("power"), alone.table("power"))


def test_another_processor_may_repair_the_arrays_but_not_change_them(tmp_path, monkeypatch):
    store = Path(run_here(STUDY, tmp_path / "s.zarr").store)
    next(store.glob("methods/*/nu/c.0")).unlink()
    assert survey(str(store), verify=True).other_damage
    with pytest.raises(scanlab.InputError, match=r"different set of zones for methods\.meet"):
        planned_elsewhere(monkeypatch, store, 1 + 1e-6)
    execute_here(planned_elsewhere(monkeypatch, store, 1 + 1e-13))
    assert survey(str(store), verify=True).is_complete


def test_two_processors_that_write_one_chunk_leave_it_sound(tmp_path, monkeypatch):
    workload = api.assess(STUDY, tmp_path / "s.zarr", Resources(shard=(0, 2)))
    workload.extension.apply()
    task, _ = next(workload.tasks())
    nodes, series, ours = Nodes(task.location), task.series[0], chunks.blank(task.series[0])
    ours.finished[:], ours.outcomes["statistic"][:] = 64, 1.0
    theirs = chunks.Chunk(ours.finished, {"statistic": np.nextafter(ours.outcomes["statistic"], 2)})
    put_record = chunks._put_record

    def after_the_others_whole_write(*arguments):
        monkeypatch.setattr(chunks, "_put_record", put_record)
        chunks.write(nodes, series, Spot(0, 0), theirs)
        put_record(*arguments)

    monkeypatch.setattr(chunks, "_put_record", after_the_others_whole_write)
    assert task.is_shared
    chunks.write_among_others(nodes, series, Spot(0, 0), ours)
    assert chunks.read(nodes, series, Spot(0, 0)).finished.tolist() == [64]


@pytest.mark.parametrize("what", ["tango", "meet", "whittemore", "noise"])
def test_the_threads_of_blas_change_no_digit(what):
    map = grid(23, 27)
    counts = np.random.default_rng(0).poisson(3, (64, len(map)))

    def computed(threads):
        import scipy.linalg  # noqa: F401

        with threadpool_limits(threads, "blas"):
            if what == "noise":
                noise._factor.cache_clear()
                found = noise.field(map, 0.3, 1, range(9))
            else:
                keys = {"scale": 0.2} if what == "tango" else {}
                found = make_method(map, statistic=what, **keys).most_likely(Sample(counts))
                found = found["statistic"]
            blas = [each for each in threadpool_info() if each["user_api"] == "blas"]
            assert {each["num_threads"] for each in blas} == {threads}
        return found.tobytes()

    assert computed(1) == computed(2) == computed(3)


def test_the_version_tells_one_line_of_code_from_another(tmp_path):
    package = tmp_path / "scanlab"
    (package / "execution").mkdir(parents=True)
    for name in ("__init__.py", "errors.py", "execution/__init__.py", "execution/version.py"):
        (package / name).write_bytes((Path(scanlab.__file__).parent / name).read_bytes())

    def version():
        program = "from scanlab.execution.version import VERSION; print(VERSION)"
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-P", "-c", program], env=environment)

    first, text = version(), (package / "errors.py").read_bytes()
    (package / "errors.py").write_bytes(text.replace(b"\n", b"\r\n"))
    assert version() == first and first.startswith(scanlab.__version__.encode())
    (package / "errors.py").write_bytes(text + b"CHANGED = 1\n")
    assert version() != first


@pytest.mark.parametrize(
    "change",
    [{"seed": 6}, {"map": {"name": "grid", "rows": 6, "columns": 5}}, {"methods": {"other": {}}}],
)
@pytest.mark.slow
def test_the_loser_of_two_studies_on_one_store_is_told_so(tmp_path, monkeypatch, change, client):
    store, resources = tmp_path / "s.zarr", Resources(client=client, progress=False)
    loser = api.assess(small_study(), store, resources)
    winner = api.assess(small_study(**change), store, resources)
    apply = type(loser.extension).apply
    monkeypatch.setattr(
        type(loser.extension), "apply", lambda own: (apply(own), apply(winner.extension))
    )
    with pytest.raises(scanlab.UnfinishedError, match="Another study was started"):
        api.execute(loser, resources)
    monkeypatch.undo()
    won = scanlab.run(small_study(**change), store, client, progress=False).table("power")
    alone = run_here(small_study(**change), tmp_path / "alone.zarr").table("power")
    pd.testing.assert_frame_equal(won, alone)
