"""Runs studies on a real Slurm, with a login node and three nodes in namespaces."""

import os
import re
import shlex

import pytest

from tests.helpers import SCANLAB, command, stored_outcomes
from tests.processes import wait_until
from tests.real_clusters.held_study import HeldStudy
from tests.real_clusters.namespaces import install, network

pytestmark = pytest.mark.real_cluster

SLURM_CONF = """
ClusterName={name}
SlurmctldHost=login
SlurmctldPort={port}
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/{name}-state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/{name}.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
SlurmdTimeout=30
ReturnToService=2
KillWait=5
NodeName=node[1-3] CPUs=1 RealMemory=4000
PartitionName=all Nodes=ALL Default=YES
PartitionName=short Nodes=ALL MaxTime=10
"""

ACCOUNTING = """
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=login
AccountingStoragePass={folder}/munge.socket
"""
SLURMDBD_CONF = """
DbdHost=login
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
PidFile={folder}/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
"""
SBATCH_WITH_A_BANNER = """#!/bin/sh
echo "Welcome to the Stampede3 Supercomputer"
exec /usr/bin/sbatch "$@"
"""


@pytest.fixture
def machines(tmp_path_factory):
    """Give a login node and three nodes, which trust each other but run no Slurm yet."""
    install("slurm-wlm", "munge")
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(1024))
    environment = {
        "SLURM_CONF": str(folder / "slurm.conf"),
        "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}",  # so that a test may wrap a command
    }
    with network(folder, ["node1", "node2", "node3"], environment) as (login, *nodes):
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        socket = folder / "munge.socket"
        login.start_daemon("munged", "--foreground", "--force", f"--socket={socket}", *files)
        wait_until(socket.exists)
        yield login, nodes


def start_slurm(login, nodes, more_settings=""):
    """Start the cluster that is named "main", and wait until its nodes are ready."""
    settings = (SLURM_CONF + more_settings).format(folder=login.folder, name="main", port=6817)
    (login.folder / "slurm.conf").write_text(settings)
    login.start_daemon("slurmctld", "-D")
    for node in nodes:
        node.start_daemon("slurmd", "-D")
    states = ["sinfo", "--noheader", "--partition=all", "--format=%D %t"]
    wait_until(lambda: login.run(*states, check=False).stdout == "3 idle\n")


def start_accounting(login):
    """Start the database through which one Slurm cluster finds another."""
    install("slurmdbd", "mariadb-server")
    folder = login.folder
    private = ["--no-defaults", f"--datadir={folder}/database", "--user=root"]
    login.run("mariadb-install-db", *private)
    socket = folder / "database.socket"
    listen = [f"--socket={socket}", "--bind-address=127.0.0.1", "--skip-grant-tables"]
    login.start_daemon("mariadbd", *private, *listen)
    wait_until(socket.exists)
    (folder / "slurmdbd.conf").touch(0o600)
    (folder / "slurmdbd.conf").write_text(SLURMDBD_CONF.format(folder=folder))
    login.start_daemon("slurmdbd", "-D")
    wait_until(lambda: login.run("ss", "-Hltn", "sport = 6819").stdout)


def queued(login, *options):
    """Return the ids of the jobs that have not ended."""
    return sorted(login.run("squeue", "--noheader", "--format=%i", *options).stdout.split())


@pytest.mark.parametrize("slurm_notices", [False, True])
def test_a_run_outlives_a_killed_node_and_one_that_is_cut_off(machines, tmp_path, slurm_notices):
    login, (killed, cut_off, sound) = machines
    start_slurm(*machines)
    study = HeldStudy(tmp_path, ["node1", "node2", "node3"])
    study.start(login, "--cluster", "slurm")
    assert len(queued(login, "--states=running")) == 3
    logs = "".join(log.read_text() for log in tmp_path.glob("slurm-*.out"))
    for machine, slurms_port in [(login, 6817), (killed, 6818), (cut_off, 6818), (sound, 6818)]:
        with_tls = {int(port) for port in re.findall(rf"tls://{machine.address}:(\d+)", logs)}
        assert with_tls
        assert machine.open_ports() == with_tls | {slurms_port}

    killed.kill()
    cut_off.cut_off()
    if slurm_notices:  # It then puts the two nodes' jobs back in the queue.
        wait_until(lambda: len(queued(login, "--states=running")) == 1, 300)
    study.finish()

    # A cancelled job is listed as completing until Slurm gives up its node.
    assert not queued(login, "--states=pending,running")
    wait_until(lambda: not queued(login), 300)
    # Slurm cannot reach the worker that was cut off, so it must end by itself.
    wait_until(lambda: "dask_worker" not in cut_off.run("ps", "-eww", "-o", "args").stdout, 300)


def test_a_job_array_of_shards_fills_one_store(machines, tmp_path, long_study, undisturbed_store):
    login, _ = machines
    start_slurm(*machines)
    run = shlex.join([*SCANLAB, "run", str(long_study), "--out", "s.zarr", "--workers", "1"])
    script = f"hostname; {run} --shard $SLURM_ARRAY_TASK_ID/4"
    login.run("sbatch", "--wait", "--array=0-3", f"--wrap={script}", cwd=tmp_path)
    hosts = {log.read_text().split()[0] for log in tmp_path.glob("slurm-*.out")}
    assert hosts == {"node1", "node2", "node3"}
    assert stored_outcomes(tmp_path / "s.zarr") == stored_outcomes(undisturbed_store)
    found, expected = (
        command("table", s, "power") for s in (tmp_path / "s.zarr", undisturbed_store)
    )
    assert found.returncode == 0, found.stderr
    assert found.stdout == expected.stdout


def test_a_job_over_its_partitions_time_limit_ends_the_run(machines, tmp_path, long_study):
    login, _ = machines
    start_slurm(*machines)
    options = ["--cluster", "slurm", "--set", "cluster.options.queue=short", "--max-time", 120]
    done = login.scanlab("run", long_study, "--out", "s.zarr", *options, cwd=tmp_path)
    assert done.returncode == 1
    assert "cannot start them: PartitionTimeLimit, in the partition short" in done.stderr
    assert not queued(login)


def test_a_banner_does_not_get_another_job_cancelled(machines, tmp_path, long_study, undisturbed):
    login, _ = machines
    start_slurm(*machines)
    (login.folder / "sbatch").write_text(SBATCH_WITH_A_BANNER)
    (login.folder / "sbatch").chmod(0o755)
    for _ in range(3):  # The last gets the number that is in the banner.
        assert "Stampede3" in login.run("sbatch", "--hold", "--wrap=true").stdout
    done = login.scanlab("run", long_study, "--out", "s.zarr", "--cluster", "slurm", cwd=tmp_path)
    assert queued(login, "--states=pending,running") == ["1", "2", "3"]
    assert done.returncode == 0, done.stderr
    assert stored_outcomes(tmp_path / "s.zarr") == undisturbed


def test_jobs_sent_to_another_cluster_are_cancelled_there(
    machines, tmp_path, long_study, undisturbed
):
    login, _ = machines
    start_accounting(login)
    start_slurm(*machines, ACCOUNTING)
    # The user's commands now go to a second cluster, where a job has the same number as our first.
    home = login.folder / "home.conf"
    home.write_text((SLURM_CONF + ACCOUNTING).format(folder=login.folder, name="home", port=6820))
    home.write_text(home.read_text().replace("node[1-3]", "absent NodeAddr=127.0.0.1"))
    login.environment = login.environment | {"SLURM_CONF": str(home)}
    login.start("slurmctld", "-D", log=login.folder / "home.log")
    wait_until(lambda: login.run("sinfo", "--clusters=home,main", check=False).returncode == 0)
    login.run("sbatch", "--hold", "--wrap=true")

    elsewhere = 'cluster.options.job_extra_directives=["--clusters=main"]'
    options = ["--cluster", "slurm", "--set", elsewhere, "--max-time", 240]
    done = login.scanlab("run", long_study, "--out", "s.zarr", *options, cwd=tmp_path)
    assert queued(login) == ["1"]
    assert not queued(login, "--clusters=main", "--states=pending,running")
    assert done.returncode == 0, done.stderr
    assert stored_outcomes(tmp_path / "s.zarr") == undisturbed
