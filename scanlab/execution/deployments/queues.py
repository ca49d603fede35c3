"""Talks to a batch queue through its own commands.

Sites often wrap these commands in scripts that print banners and advice. So a job's id is taken
only from a line that has the form of the queue's own reply, and never from the text around it.
"""

import getpass
import os
import re
import shlex
import subprocess
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, NamedTuple

from scanlab.redaction import described, redacted

State = Literal["pending", "running", "ended"]

_SECONDS_FOR_A_COMMAND = 60
_FILTERS = ("SQUEUE_", "SCANCEL_")  # variables in a profile, which would hide jobs
# As Slurm, PBS, Torque, Grid Engine and LSF say that a user has enough jobs. Slurm's general words,
# "job submit limit, user's size and/or time limits", may as well mean a wall time that is too long.
_LIMIT = re.compile(
    r"MaxSubmit|MaxJobs|GrpSubmit|number of jobs|jobs are allowed|too many (\w+ )?jobs|"
    r"would exceed .*limit(?! on resource)|job threshold|job limit",
    re.IGNORECASE,
)

# A request that reached the queue may have been granted, though its answer never came.
_NO_ANSWER = re.compile(r"timed out|failed receiving gdi request", re.IGNORECASE)
# The id alone on a line, as `sbatch --parsable`, `qsub -terse` and some sites' wrappers give it.
_BARE_ID = r"^ *(?P<number>\d+)(?:;(?P<cluster>[\w.-]+)|\.\d+-\d+:\d+)? *$"


class JobId(NamedTuple):
    """A job's number, and the Slurm cluster or PBS server that gave it, if the reply named one."""

    number: str
    cluster: str = ""


class Reason(NamedTuple):
    """Why a job has not started, in the queue's own words."""

    text: str = ""
    is_permanent: bool = False  # no job that asks for the same can start
    is_failure: bool = False  # the queue tried to start this job, and will not try again


class Refused(Exception):
    """A submission gave no job. The message is the queue's own."""

    def __init__(self, said: str, *, is_limit: bool, may_be_queued: bool) -> None:
        super().__init__(said)
        self.is_limit, self.may_be_queued = is_limit, may_be_queued


def _run(command: Sequence[str], given: str | None = None) -> subprocess.CompletedProcess[str]:
    """In a session of its own, so that Ctrl-C cannot cut a submission short and lose its id."""
    try:
        return subprocess.run(
            command,
            input=given or "",
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SECONDS_FOR_A_COMMAND,
            start_new_session=True,
            env={k: v for k, v in os.environ.items() if not k.startswith(_FILTERS)},
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", described(error))


def _user() -> str:
    """After `su`, the environment may name another."""
    with suppress(ImportError, KeyError):
        return str(import_module("pwd").getpwuid(os.getuid()).pw_name)
    return getpass.getuser()


def _one_line(text: str) -> str:
    return redacted(" ".join(text.split()))


def _found(pattern: str, text: str) -> str:
    """Return what the pattern's first group matches in the text, or an empty string."""
    match = re.search(pattern, text, re.MULTILINE)
    return _one_line(match[1]) if match else ""


def _ids_in(pattern: str, text: str) -> set[JobId]:
    matches = re.finditer(pattern, text, re.MULTILINE)
    return {JobId(**match.groupdict(default="")) for match in matches}


class Queue(ABC):
    """What all queues have in common. A subclass gives the commands and the words of one."""

    reply: str  # the pattern of the line that accepts a job, with a group for each part of its id
    column: int  # of the state, in a listed line that starts with a job's id
    running: str  # patterns of states; any other is pending
    ended: str

    def __init__(self, example: Any) -> None:
        """`example` is one of dask-jobqueue's jobs, which knows the commands and the logs."""
        # All is read now, so that a dask-jobqueue which lacks any of it fails before a job is sent.
        self._submit_command = shlex.split(example.submit_command)
        self._cancel_command = shlex.split(example.cancel_command)
        self._uses_stdin = getattr(example, "use_stdin", False)
        self._log_folder = Path(example.log_directory or ".")
        self._header: str = example.job_header

    @abstractmethod
    def list_command(self, cluster: str = "") -> list[str]:
        """Return the command that lists the user's jobs."""

    @abstractmethod
    def reason(self, id: JobId) -> Reason:
        """Ask why a job has not started. The text is empty if the queue does not say."""

    def cancel_commands(self, ids: Sequence[JobId]) -> list[list[str]]:
        """Return the commands that cancel these jobs."""
        return [[*self._cancel_command, *(id.number for id in ids)]]

    def submit(self, script: str) -> JobId:
        """Submit a job script and return the job's id, or raise `Refused`."""
        if self._uses_stdin:
            done = _run(self._submit_command, script)
        else:
            with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
                file.write(script)
                file.flush()
                done = _run([*self._submit_command, file.name])
        id = self._id_given(done)
        if id is not None:
            return id
        # A banner comes first and goes to standard output, so the queue's words are at the end.
        said = _one_line(f"{done.stdout}\n{done.stderr}")[-1000:]
        complaint = done.stderr.strip() or done.stdout
        seems_accepted = bool(_NO_ANSWER.search(complaint) or _ids_in(self.reply, done.stdout))
        raise Refused(
            said or f"exit code {done.returncode}",
            is_limit=done.returncode != 0 and _LIMIT.search(complaint) is not None,
            may_be_queued=done.returncode == 0 or seems_accepted,
        )

    def _id_given(self, done: subprocess.CompletedProcess[str]) -> JobId | None:
        """Find the new job's id in what a submission printed, unless it is in any doubt."""
        if done.returncode != 0:
            return None
        replies = _ids_in(self.reply, done.stdout)
        if len(replies) == 1:
            return replies.pop()
        candidates = replies or _ids_in(_BARE_ID, done.stdout)
        if len(candidates) == 1 and len(done.stdout.split()) == 1:
            return candidates.pop()
        # A banner may hold a number on a line of its own, but the queue will not list that number.
        listed = self.states(candidates) or {}
        return next(iter(listed)) if len(listed) == 1 else None

    def cancel(self, ids: Sequence[JobId]) -> bool:
        """Cancel jobs, and return whether it went well.

        Some queues complain of a job that has ended already.
        """
        if not ids:
            return True
        codes = [_run(command).returncode for command in self.cancel_commands(ids)]
        return not any(codes)

    def states(self, ids: Iterable[JobId]) -> dict[JobId, State] | None:
        """Return the states of those jobs that the queue still lists, or None if it is silent."""
        wanted, states = set(ids), {}
        for cluster in {id.cluster for id in wanted}:
            done = _run(self.list_command(cluster))
            if done.returncode and "No unfinished job" not in done.stderr:  # as LSF says of none
                return None
            for fields in map(str.split, done.stdout.splitlines()):
                if len(fields) <= max(self.column, 1):
                    continue
                id = JobId(_found(r"^(\d+)", fields[0]), cluster)
                if id in wanted:
                    states[id] = self._state(fields[self.column])
        return states

    def _state(self, word: str) -> State:
        if re.fullmatch(self.ended, word):
            return "ended"
        return "running" if re.fullmatch(self.running, word) else "pending"

    def end_of_log(self, id: JobId) -> str:
        """Return the last lines of a job's logs, or an empty string if none is found."""
        named = self._log_folder.glob(f"*{id.number}*")
        logs = [each for each in named if re.search(rf"(?<!\d){id.number}(?!\d)", each.name)]
        ends = []
        for log in sorted(each for each in logs if each.is_file() and each.stat().st_size):
            with log.open("rb") as file:
                file.seek(max(log.stat().st_size - 4000, 0))
                lines = file.read().decode(errors="replace").splitlines()[-12:]
            ends.append("\n  ".join([f"The end of {log}:", *lines]))
        return redacted("\n".join(ends))


class Slurm(Queue):
    """Slurm, where a job that is sent to another cluster must be listed and cancelled there."""

    reply = r"Submitted batch job (?P<number>\d+)(?: on cluster (?P<cluster>\S+))?"
    column = 1
    running = "RUNNING|CONFIGURING|SUSPENDED"
    ended = "COMPLET.*|CANCELLED|FAILED|TIMEOUT|NODE_FAIL|OUT_OF_MEMORY|BOOT_FAIL|DEADLINE"
    # PartitionNodeLimit is not among these, since it is also given while nodes are down.
    _permanent = (
        r"PartitionTimeLimit|PartitionConfig|MaxMemPerLimit|DependencyNeverSatisfied|"
        r"(Account|QOS)NotAllowed|(QOS|Assoc)Max\w+Per(Job|Node)\w*|QOSMin\w+"
    )

    @staticmethod
    def _on(cluster: str) -> list[str]:
        return [f"--clusters={cluster}"] if cluster else []

    def list_command(self, cluster: str = "") -> list[str]:
        return ["squeue", "-h", "-a", "-o", "%i %T", "-u", _user(), *self._on(cluster)]

    def cancel_commands(self, ids: Sequence[JobId]) -> list[list[str]]:
        commands = []
        for cluster in sorted({id.cluster for id in ids}):
            numbers = [id.number for id in ids if id.cluster == cluster]
            commands.append([*self._cancel_command, *self._on(cluster), *numbers])
        return commands

    def reason(self, id: JobId) -> Reason:
        command = ["squeue", "-h", "-a", "-o", "Partition=%P Reason=%r", "-j", id.number]
        said = _run([*command, *self._on(id.cluster)]).stdout
        partition, reason = _found(r"^Partition=(\S+)", said), _found(r" Reason=(.*)", said)
        if reason in ("", "None"):
            return Reason()
        # Of several partitions, the reason is that of one, and the job may start in another.
        is_permanent = "," not in partition and re.fullmatch(self._permanent, reason) is not None
        is_failure = re.search("failed.requeued.held", reason) is not None
        return Reason(f"{reason}, in the partition {partition}", is_permanent, is_failure)


class PBS(Queue):
    """PBS Professional, OpenPBS and Torque, whose ids are like 123.server."""

    # The second form, "Request 123.server submitted to queue", is that of NEC's NQSII.
    reply = (
        r"^ *(?:Request )?(?P<number>\d+)(?:\[\])?\.(?P<cluster>[A-Za-z][\w.@:-]*)"
        r"(?: submitted to queue.*)? *$"
    )
    column = -2
    running = "[RBSU]"
    ended = "[CEFX]"

    def _in_full(self, id: JobId) -> str:
        """Return the id with its server, since the number alone may be a job on another."""
        number = id.number
        if re.search(r"^#PBS\s+-[Jt]\s", self._header, re.MULTILINE):
            number += "[]"  # as the id of an array is written
        return f"{number}.{id.cluster}" if id.cluster else number

    def list_command(self, cluster: str = "") -> list[str]:
        # The name in an id may be an alias, so the server is the one in `-q queue@server`, if any.
        server = _found(r"^#PBS\s+-q\s*\S*(@\S+)", self._header)
        return ["qstat", "-u", _user(), *server.split()]

    def cancel_commands(self, ids: Sequence[JobId]) -> list[list[str]]:
        return [[*self._cancel_command, *map(self._in_full, ids)]]

    def reason(self, id: JobId) -> Reason:
        # A long value goes on after a new line and a tab, even in the middle of a word.
        said = _run(["qstat", "-f", self._in_full(id)]).stdout.replace("\n\t", "")
        comment = _found(r"^ *comment = (.*)", said)
        return Reason(comment, "Can Never Run" in comment, "too many failed attempts" in comment)


class GridEngine(Queue):
    """Grid Engine and its descendants."""

    reply = r"Your job(?:-array)? (?P<number>\d+)\S* \(.*\) has been submitted"
    column = 4
    running = "R?[rtsST]"
    ended = "[dE].*"

    def list_command(self, cluster: str = "") -> list[str]:
        return ["qstat", "-u", _user()]

    def reason(self, id: JobId) -> Reason:
        error = _found(r"^error reason\s+\d+:(.*)", _run(["qstat", "-j", id.number]).stdout)
        if error:
            return Reason(error, is_failure=True)
        now = self._obstacles(id, "p")
        if not now:
            return Reason()
        # The check of an empty cluster alone would not do. It ignores what nodes measure, and so
        # finds no place for a job that asks for free memory.
        always = self._obstacles(id, "v")
        is_permanent = bool(always) and set(always) <= set(now)
        shown = always if is_permanent else now
        more = f"; and {len(shown) - 3:,} more" if len(shown) > 3 else ""
        return Reason("; ".join(shown[:3]) + more, is_permanent)

    @staticmethod
    def _obstacles(id: JobId, level: str) -> list[str]:
        """List what keeps a job out of each queue, now ("p") or if the cluster were empty ("v")."""
        said = _run(["qalter", "-w", level, id.number]).stdout  # which alters nothing
        if "no suitable queues" not in said:
            return []
        return [_one_line(line) for line in re.findall(r"^Job \d+ (.*)", said, re.MULTILINE)]


class LSF(Queue):
    """LSF, which refuses at once a job that is over a queue's limits."""

    reply = r"Job <(?P<number>\d+)> is submitted"
    column = 2
    running = "RUN|[US]SUSP"
    ended = "DONE|EXIT|ZOMBI"

    def list_command(self, cluster: str = "") -> list[str]:
        return ["bjobs", "-w"]

    def reason(self, id: JobId) -> Reason:
        # The reasons have a line each, and end at an empty line.
        said = _run(["bjobs", "-l", id.number]).stdout
        return Reason(_found(r"PENDING REASONS:.*\n((?:.*\S.*\n)+)", said)[:500].rstrip(";"))


QUEUES: dict[str, type[Queue]] = {"slurm": Slurm, "pbs": PBS, "sge": GridEngine, "lsf": LSF}
