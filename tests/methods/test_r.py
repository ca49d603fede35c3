"""Plugins in a real R."""

import os
import signal

import numpy as np
import psutil
import pytest

import scanlab
from tests.helpers import catalogue_map, run, skip_without_r, small_study, stored_outcomes
from tests.processes import is_alive, started, wait_until

SOURCE = """
# Größte Zahl
detect <- function(map, counts, jitter = 0, words = NULL) {
  cat("chatter\\n"); warning("harmless")
  map$noisy <- counts + jitter * runif(length(counts))
  stopifnot(is.null(words) || identical(words, c("é", "b\\"")))
  list(statistic = max(map$noisy), regions = which.max(map$noisy))
}
around <- function(map, counts) {
  best <- order(-counts)[1:2]
  lapply(best, function(at) list(counts[at], map$ids[c(at, map$neighbours[[at]])]))
}
together <- function(map, counts) {
  lapply(asplit(counts, 1), function(row) if (max(row) > 7) list(runif(1), row > 7))
}
"""


@pytest.fixture(autouse=True)
def _needs_r():
    skip_without_r()


def plugin(folder, function="detect", source=SOURCE, **keys):
    (folder / "mine.R").write_text(source, "utf-8")
    return {"plugin": f"{folder / 'mine.R'}:{function}"} | keys


def r_processes(parent):
    alive = (p for p in parent.children(recursive=True) if p.status() != psutil.STATUS_ZOMBIE)
    return [each for each in alive if each.name() == "R"]


def test_r_plugins_in_a_study(client, tmp_path):
    methods = {
        "one": plugin(tmp_path, options={"jitter": 0.5, "words": ["é", 'b"']}),
        "two": plugin(tmp_path, "around", max_clusters=2),
        "batch": plugin(tmp_path, "together", batch=True, null="none"),
    }
    keys = {"methods": methods, "replicates": 150, "null": {"replicates": 59}}
    results = run(small_study(**keys), tmp_path / "a.zarr", client)
    assert r_processes(psutil.Process()) == []
    counts, one = results.counts("hot").values, results.replicates("one", "hot", regions=True)
    assert (one.statistic.values[:, 0] // 1 == counts.max(axis=1)).all()
    assert (counts[one.detected[:, 0]] == counts.max(axis=1)).all()
    assert np.unique(one.statistic % 1).size == 150
    second = results.replicates("two", "hot", regions=True).detected.values[:, 1]
    for row, found in zip(np.argsort(-counts, kind="stable"), second, strict=True):
        assert set(np.flatnonzero(found)) == {row[1], *results.map.neighbours[row[1]]}
    assert (results.replicates("batch", "hot", regions=True).detected[:, 0] == (counts > 7)).all()
    run(small_study(chunk_size=41, **keys), tmp_path / "b.zarr", client)
    assert stored_outcomes(tmp_path / "a.zarr") == stored_outcomes(tmp_path / "b.zarr")
    plugin(tmp_path, source=SOURCE + "# edited")
    with pytest.raises(scanlab.InputError, match=r"different methods\.one\.plugin"):
        run(small_study(**keys), tmp_path / "a.zarr", client)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("stop('no luck')", r"on replicate 3, the plugin raised, in R: no luck \(line 4\)"),
        ("quit(status = 7)", r"on replicate 3, the plugin ended R \(exit code 7\)"),
        (
            "tools::pskill(Sys.getpid(), 11)",
            r"on replicate 3, the plugin ended R \(SIGSEGV\).*segfault",
        ),
        ("list(1, 0)", "on replicate 3.*indices from 1 to 103, or"),
        ("list(1, 'nowhere')", "on replicate 3.*'nowhere' is not on the map"),
        ("list(NA, 1)", "on replicate 3.*the statistic is nan"),
        ("5", r"on replicate 3.*should be list\(statistic, regions\)"),
        ("1 +* 2", "raised, in R: plugin:4:.*unexpected"),
        ("}; rm(detect); {", "has no function 'detect'"),
        ("}; detect <- function(counts) {", r"cannot be called with \(map, counts\)"),
    ],
)
def test_a_fault_in_r_is_named(tmp_path, body, message):
    source = "calls <- 0\ndetect <- function(map, counts) {\n"
    source += f"if ((calls <<- calls + 1) < 4) return()\n{body}\n}}"
    methods = {"mine": plugin(tmp_path, source=source)}
    study = scanlab.Study(map=catalogue_map("tokyo"), null={"replicates": 19}, methods=methods)
    with pytest.raises((scanlab.InputError, scanlab.UnfinishedError), match=f"mine.*{message}"):
        scanlab.detect(study)
    assert r_processes(psutil.Process()) == []


@pytest.mark.slow
def test_no_r_starts_on_a_users_workers_once_the_time_is_up(client, tmp_path):
    source = "detect <- function(map, counts) { Sys.sleep(0.05); vector('list', nrow(counts)) }"
    methods = {"mine": plugin(tmp_path, source=source, batch=True)}
    with pytest.raises(scanlab.UnfinishedError, match="time limit"):
        scanlab.run(
            small_study(methods=methods, replicates=100_000), tmp_path / "s", client, max_time=4
        )
    wait_until(
        lambda: not any(client.run(lambda dask_worker: dask_worker.state.executing_count).values())
    )
    assert r_processes(psutil.Process()) == []


def test_a_missing_r_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(scanlab.InputError, match=r"methods\.mine: the plugin needs R"):
        scanlab.run(small_study(methods={"mine": plugin(tmp_path)}), tmp_path / "s.zarr")


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["interrupt", "kill"])
def test_a_busy_r_does_not_outlive_the_run(tmp_path, ending):
    plugin(tmp_path, source="detect <- function(map, counts) { file.create('busy'); repeat {} }")
    (tmp_path / "s.toml").write_text(
        "map = { name = 'grid', rows = 3 }\ncases.total = 9\nmethods.r.plugin = 'mine.R:detect'"
    )
    with started("run", "s.toml", cwd=tmp_path) as driver:
        wait_until((tmp_path / "busy").exists)
        running = r_processes(driver)
        os.killpg(driver.pid, signal.SIGINT if ending == "interrupt" else signal.SIGKILL)
        driver.wait(60)
        assert running
        wait_until(lambda: not any(is_alive(each) for each in running))
