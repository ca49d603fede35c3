"""Runs studies on a real Grid Engine, with a login node and two nodes in namespaces."""

import re
from pathlib import Path

import pytest

from tests.helpers import SCANLAB, stored_outcomes
from tests.processes import wait_until
from tests.real_clusters.held_study import HeldStudy
from tests.real_clusters.namespaces import install, network

pytestmark = pytest.mark.real_cluster

SHARED = Path("/usr/share/gridengine")
PROGRAMS = Path("/usr/lib/gridengine")


def changed(settings, **values):
    """Return the text of some Grid Engine settings, with other values for some of them."""
    settings = settings.replace("\\\n", "")
    for name, value in values.items():
        settings, found = re.subn(rf"(?m)^{name}\s.*", f"{name} {value}", settings)
        assert found, name
    return settings


@pytest.fixture
def machines(tmp_path_factory):
    """Start a Grid Engine with one slot on each node, and give its login node and its nodes."""
    folder = tmp_path_factory.mktemp("sge")
    install("gridengine-master", "gridengine-exec", "gridengine-client")
    common = folder / "default" / "common"
    for each in (common, folder / "spooldb", folder / "qmaster", folder / "execd"):
        each.mkdir(parents=True)
    for name in ("bin", "lib", "util", "utilbin"):
        (folder / name).symlink_to(f"/var/lib/gridengine/{name}")
    (common / "act_qmaster").write_text("login\n")
    # Jobs inherit no variables, and must import the scanlab that is being tested.
    (common / "sge_request").write_text("-v PYTHONPATH\n")
    (common / "bootstrap").write_text(
        changed(
            (SHARED / "default-bootstrap").read_text(),
            admin_user="none",
            spooling_params=folder / "spooldb",
            qmaster_spool_dir=folder / "qmaster",
        )
    )
    (folder / "global").write_text(
        changed(
            (SHARED / "default-configuration").read_text(),
            execd_spool_dir=folder / "execd",
            mailer="/bin/true",
            min_uid=0,
            min_gid=0,
        )
    )
    # SGE_ND keeps the daemons in the foreground.
    environment = {"SGE_ROOT": str(folder), "SGE_CELL": "default", "SGE_ND": "1"}
    with network(folder, ["node1", "node2"], environment) as (login, *nodes):
        login.run(PROGRAMS / "spoolinit", "berkeleydb", "libspoolb", folder / "spooldb", "init")
        defaults = PROGRAMS / "spooldefaults"
        login.run(defaults, "configuration", folder / "global")
        login.run(defaults, "complexes", SHARED / "util/resources/centry")
        login.run(defaults, "usersets", SHARED / "util/resources/usersets")
        login.run(defaults, "managers", "root")
        login.start_daemon("sge_qmaster")
        wait_until(lambda: login.run("qconf", "-sh", check=False).returncode == 0)
        login.run("qconf", "-as", "login")
        scheduler = changed(login.run("qconf", "-ssconf").stdout, schedule_interval="0:0:2")
        (folder / "scheduler").write_text(scheduler)
        login.run("qconf", "-Msconf", folder / "scheduler")
        (folder / "queue").write_text(
            changed(
                login.run("qconf", "-sq").stdout,
                qname="all.q",
                hostlist="node1 node2",
                pe_list="NONE",
                load_thresholds="NONE",
                tmpdir=folder,
                h_rt="2:00:00",
            )
        )
        login.run("qconf", "-Aq", folder / "queue")
        for node in nodes:
            login.run("qconf", "-ah", node.name)
            node.start_daemon("sge_execd")
        # A node is in the state "u", for unknown, until it has reported.
        wait_until(lambda: "all.q" not in login.run("qstat", "-f", "-qs", "u").stdout)
        yield login, nodes


def queued(login):
    """Return the state of each job that has not ended, by its id."""
    lines = login.run("qstat").stdout.splitlines()[2:]
    return {fields[0]: fields[4] for fields in map(str.split, lines)}


def test_the_results_are_those_of_a_local_run_and_the_queue_ends_empty(machines, tmp_path):
    login, _ = machines
    study = HeldStudy(tmp_path, ["node1", "node2"])
    study.start(login, "--cluster", "sge")
    study.finish()
    logs = "".join(log.read_text() for log in tmp_path.glob("dask-worker.o*"))
    workers = set(re.findall(r"Start worker at: +(\w+://[\d.]+)", logs))
    assert workers == {"tls://10.0.0.2", "tls://10.0.0.3"}
    wait_until(lambda: not queued(login))


def test_a_job_on_a_dead_node_is_replaced_though_it_is_listed_as_running(machines, tmp_path):
    login, (first, _) = machines
    login.run("qmod", "-d", "all.q@node2")
    study = HeldStudy(tmp_path, ["node1"])
    study.start(login, "--cluster", "sge", "--workers", 1)
    first.kill()
    login.run("qmod", "-e", "all.q@node2")
    study.finish()
    # Only an administrator can take a deleted job off a node that does not answer.
    assert queued(login)["1"] == "dr"
    wait_until(lambda: list(queued(login)) == ["1"])


def test_a_job_over_the_queues_time_limit_ends_the_run(machines, tmp_path, long_study):
    login, _ = machines
    options = ["--cluster", "sge", "--set", "cluster.options.walltime=09:00:00", "--max-time", 120]
    done = login.scanlab("run", long_study, "--out", "s.zarr", *options, cwd=tmp_path)
    assert done.returncode == 1
    assert 'cannot start them: (-l h_rt=32400) cannot run in queue "all.q"' in done.stderr
    assert not queued(login)


def test_a_job_that_waits_for_a_busy_node_is_awaited(machines, tmp_path, long_study, undisturbed):
    login, _ = machines
    for _ in range(2):
        login.run("qsub", "-cwd", "-b", "y", "sleep", 1000)
    wait_until(lambda: queued(login) == {"1": "r", "2": "r"})
    # Asked about an empty cluster, Grid Engine says that no node has any free memory.
    options = ["--cluster", "sge", "--set", "cluster.options.resource_spec=mem_free=100M"]
    log = tmp_path / "driver.log"
    line = [*SCANLAB, "run", long_study, "--out", "s.zarr", *options]
    driver = login.start(*line, cwd=tmp_path, log=log)
    # By the second reminder that gives the reason, the queue has given it several times.
    wait_until(lambda: log.read_text().count("qc:slots=0") > 2 or driver.poll() is not None, 600)
    login.run("qdel", 1)
    assert driver.wait(600) == 0, log.read_text()
    assert stored_outcomes(tmp_path / "s.zarr") == undisturbed
    wait_until(lambda: queued(login) == {"2": "r"})


def test_jobs_held_in_error_end_the_run_with_the_queues_reason(machines, tmp_path, long_study):
    login, _ = machines
    no_folder = 'cluster.options.job_extra_directives=["-o /no/such/folder/log"]'
    options = ["--cluster", "sge", "--workers", 1, "--set", no_folder, "--max-time", 240]
    done = login.scanlab("run", long_study, "--out", "s.zarr", *options, cwd=tmp_path)
    assert done.returncode == 1
    assert "The queue could not start job 3" in done.stderr
    assert 'open output file "/no/such/folder/log"' in done.stderr
    assert not queued(login)
