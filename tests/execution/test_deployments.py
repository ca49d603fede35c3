"""Cluster configs against the libraries' own classes, and what a scheduler is given."""

import sys
from pathlib import Path

import dask
import pytest
from distributed.diagnostics.plugin import SchedulerPlugin

import scanlab
from scanlab import api
from scanlab.bundled import bundled
from scanlab.execution.deployments.config import KINDS
from scanlab.execution.resources import Resources
from scanlab.execution.runner import execute
from tests.helpers import run, small_study
from tests.processes import finished_records


def description(cluster, **overrides):
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    return Resources(cluster=cluster, cluster_overrides=keys).deployment.description


def test_every_kind_has_a_bundled_config():
    assert bundled("cluster_configs").keys() == KINDS.keys()


@pytest.mark.parametrize(
    ("kind", "directive"),
    [
        ("slurm", "#SBATCH -p short"),
        ("pbs", "#PBS -q short"),
        ("sge", "#$ -q short"),
        ("lsf", "#BSUB -q short"),
    ],
)
def test_a_dry_run_prints_the_job_script(cli, long_study, kind, directive):
    code, out, _ = cli(
        "run", long_study, "--cluster", kind, "--dry-run", "--set", "cluster.options.queue=short"
    )
    assert code == 0
    assert directive in out
    assert "tls://SCHEDULER" in out
    assert "--lifetime 3300s --lifetime-stagger 100s" in out  # at most 3400 s of the hour
    assert not list(Path().iterdir())


def test_the_users_dask_configuration_applies_under_the_config():
    description("slurm")  # loads dask-jobqueue's defaults
    mine = {"account": "epi", "walltime": "09:00:00", "worker-extra-args": ["--lifetime", "10m"]}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in mine.items()}):
        script = description("slurm")
    assert "#SBATCH -A epi" in script
    assert "#SBATCH -t 01:00:00" in script
    assert script.count("--lifetime ") == 1
    assert "--lifetime 10m" in script


def test_tls_can_be_declined_and_secrets_are_not_printed():
    script = description(
        "slurm",
        options__security=False,
        options__job_script_prologue=["export AWS_SECRET_ACCESS_KEY=abc"],
    )
    assert "tcp://SCHEDULER" in script
    assert "AWS_SECRET_ACCESS_KEY=***" in script


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--cluster", "slurn"], "Did you mean 'slurm'?"),
        (["--cluster", "slurm", "--set", "cluster.options.qeue=a"], "Did you mean 'queue'?"),
        (["--cluster", "slurm", "--set", "cluster.worker=3"], "Did you mean 'workers'?"),
        (
            ["--cluster", "slurm", "--set", "cluster.options.walltime=soon"],
            "walltime should be like",
        ),
        (["--cluster", "gateway"], 'pip install "dask-gateway"'),
        (["--cluster", "local", "--scheduler", "tcp://127.0.0.1:1"], "cannot be given together"),
        (["--shard", "3/3"], "I from 0 to N - 1"),
        (["--max-time", "an hour"], "max-time should be like"),
        (["--workers", "0"], "at least 1"),
        (["--out", "s3://key:hunter2@bucket/s.zarr"], "may not hold credentials"),
    ],
)
def test_bad_resources_are_refused_before_anything_is_written(
    cli, long_study, monkeypatch, arguments, named
):
    monkeypatch.setitem(sys.modules, "dask_gateway", None)
    code, _, errors = cli("run", long_study, *arguments)
    assert code == 2
    assert named in errors
    assert "hunter2" not in errors
    assert not list(Path().iterdir())


def test_workers_need_none_of_the_users_files(client, tmp_path):
    (tmp_path / "map.csv").write_text("id,x,y,population\na,0,0,5\nb,1,0,7\nc,3,0,9\n")
    (tmp_path / "weights.csv").write_text("id,weight\na,1\nb,2\n")
    methods = {"w": {"statistic": "walr", "weights": str(tmp_path / "weights.csv")}}
    study = small_study(map={"file": tmp_path / "map.csv"}, methods=methods, alternatives={})
    resources = Resources(client=client, progress=False)
    workload = api.assess(study, tmp_path / "s.zarr", resources)
    for name in ("map.csv", "weights.csv"):
        (tmp_path / name).unlink()
    execute(workload, resources)
    assert scanlab.open(tmp_path / "s.zarr").power().replicates.item() == 300


def test_the_scheduler_holds_only_a_window_of_the_graph(client, tmp_path):
    class Watch(SchedulerPlugin):
        most = 0

        def update_graph(self, scheduler, **_):
            self.most = max(self.most, len(scheduler.tasks))

    scheduler, watch = client.cluster.scheduler, Watch()
    scheduler.add_plugin(watch, name="watch")
    try:
        run(small_study(chunk_size=5, methods={"circular": {}}), tmp_path / "s.zarr", client)
    finally:
        scheduler.remove_plugin("watch")
    assert len(finished_records(tmp_path / "s.zarr")) == 160
    assert 0 < watch.most <= 16  # four a thread, and as many again not yet forgotten
