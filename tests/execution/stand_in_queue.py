"""Stands in for the commands of Slurm, PBS, Grid Engine and LSF, and answers as each of them does.

It is called through links that bear the commands' names, and keeps its state beside them. Jobs are
real processes. `settings.json` may give `room` (jobs that run at once), `limit` (jobs that may be
in the queue), `refuses`, `is_mute` (it fails to list jobs) and `is_deaf` (or to cancel them).
It may also give `reply` (to a submission, with {} for the id), `banner` (printed before all else),
`cluster` (where the jobs go, and must be asked for) and `why` (the words for a pending job).
"""

import fcntl
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

COMMANDS = {
    "slurm": ("sbatch", "squeue", "scancel"),
    "pbs": ("qsub", "qstat", "qdel"),
    "sge": ("qsub", "qstat", "qdel", "qalter"),
    "lsf": ("bsub", "bjobs", "bkill"),
}
ACCEPTED = {
    "slurm": "Submitted batch job {}",
    "pbs": "{}.head",
    "sge": 'Your job {} ("dask-worker") has been submitted',
    "lsf": "Job <{}> is submitted to default queue <normal>.",
}
REFUSED = {
    "slurm": "sbatch: error: Batch job submission failed: Invalid account or account/partition "
    "combination specified",
    "pbs": "qsub: Unknown queue",
    "sge": 'Unable to run job: Job was rejected because job requests unknown queue "short".',
    "lsf": "short: No such queue. Job not submitted.",
}
LIMITED = {
    "slurm": "sbatch: error: QOSMaxSubmitJobPerUserLimit",
    "pbs": "qsub: would exceed queue generic's per-user limit",
    "sge": "Unable to run job: job rejected: Only 3 jobs are allowed per user",
    "lsf": "User <me>: Pending job threshold reached. Job not submitted.",
}
HEADINGS = {
    "slurm": "",
    "pbs": "\nhead:\n      Req'd  Req'd   Elap\n"
    "Job ID Username Queue Jobname SessID NDS TSK Memory Time  S Time\n------ --------\n",
    "sge": "job-ID  prior   name  user  state submit/start at  queue  slots ja-task-ID\n-------\n",
    "lsf": "JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME\n",
}
LINES = {  # pending, and running
    "slurm": ("{} PENDING", "{} RUNNING"),
    "pbs": (
        "{}.head me workq dask-work*    --  1 1 2gb 01:00 Q   --",
        "{}.head me workq dask-work* 40123  1 1 2gb 01:00 R 00:00",
    ),
    "sge": (
        "  {} 0.00000 dask-worke me qw 01/02/2026 09:00:00              1",
        "  {} 0.55500 dask-worke me r  01/02/2026 09:00:05 all.q@node1  1",
    ),
    "lsf": (
        "{} me PEND normal head -     dask-worker Jan  2 09:00",
        "{} me RUN  normal head node1 dask-worker Jan  2 09:00",
    ),
}
EXPLAINED = {
    "slurm": "Partition={}",
    "pbs": "Job Id: 101.head\n    job_state = Q\n    comment = {}\n    etime = Fri Jan  2 09:00:00",
    "sge": "Job 101 {}\nverification: no suitable queues",
    "lsf": "Job <101>, Status <PEND>\n PENDING REASONS:\n {};\n\n SCHEDULING PARAMETERS:",
}
LOGS = {
    "slurm": "slurm-{}.out",
    "pbs": "dask-worker.e{}",
    "sge": "dask-worker.o{}",
    "lsf": "{}.err",
}


def has_ended(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    return True


def schedule(jobs, folder, kind, room):
    for id, pid in list(jobs.items()):
        if pid and has_ended(pid):
            del jobs[id]
    for id in [id for id in jobs if not jobs[id]][: room - sum(map(bool, jobs.values()))]:
        with Path(LOGS[kind].format(id)).open("w") as log:
            line = ["bash", folder / f"{id}.sh"]
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            jobs[id] = subprocess.Popen(line, start_new_session=True, **streams).pid


def submit(jobs, folder, kind, settings, arguments):
    if settings.get("refuses"):
        return REFUSED[kind]
    if len(jobs) >= settings.get("limit", 10_000):
        return LIMITED[kind]
    id = str(101 + len(list(folder.glob("*.sh"))))
    (folder / f"{id}.sh").write_text(
        Path(arguments[-1]).read_text() if arguments else sys.stdin.read()
    )
    jobs[id] = None
    return print(settings.get("reply", ACCEPTED[kind]).format(id))


def is_elsewhere(settings, arguments):
    """Whether the jobs are on a cluster or a server that the command does not name."""
    return "cluster" in settings and not any(settings["cluster"] in each for each in arguments)


def explain(jobs, folder, kind, settings, arguments):
    if "why" in settings:
        print(EXPLAINED[kind].format(settings["why"]))


def query(jobs, folder, kind, settings, arguments):
    if is_elsewhere(settings, arguments):
        return None
    if settings.get("is_mute"):
        return "Socket timed out on send/recv operation"
    if kind == "lsf" and not jobs:
        return "No unfinished job found"
    lines = [LINES[kind][bool(pid)].format(id) for id, pid in jobs.items()]
    return print(HEADINGS[kind] * bool(jobs) + "\n".join(lines))


def cancel(jobs, folder, kind, settings, arguments):
    if settings.get("is_deaf"):
        return "Unable to contact the controller"
    if is_elsewhere(settings, arguments):
        return None
    for id in arguments:
        if pid := jobs.pop(id.partition(".")[0], None):
            with suppress(ProcessLookupError):
                os.killpg(pid, signal.SIGKILL)
    return None


def main():
    folder, name = Path(sys.argv[0]).parent, Path(sys.argv[0]).name
    with (folder / "calls").open("a") as calls:
        fcntl.flock(calls, fcntl.LOCK_EX)
        settings, jobs = (
            json.loads((folder / f"{n}.json").read_text()) for n in ("settings", "jobs")
        )
        kind, room = settings["kind"], settings.get("room", 1)
        if name == "qalter" or {"-j", "-f", "-l"}.intersection(sys.argv):
            action = explain
        else:
            action = (submit, query, cancel)[COMMANDS[kind].index(name)]
        print(settings.get("banner", ""), end="")
        print(json.dumps([time.time(), action.__name__, sys.argv[1:]]), file=calls)
        schedule(jobs, folder, kind, room)
        problem = action(jobs, folder, kind, settings, sys.argv[1:])
        schedule(jobs, folder, kind, room)
        (folder / "jobs.new").write_text(json.dumps(jobs))
        (folder / "jobs.new").replace(folder / "jobs.json")
    sys.exit(problem)


if __name__ == "__main__":
    main()
