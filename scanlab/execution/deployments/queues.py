"""Talks to a batch queue through its own commands."""

import getpass
import os
import re
import shlex
import subprocess
import tempfile
from collections.abc import Sequence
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


class Dialect(NamedTuple):
    query: str
    column: int  # of the state, in a line that starts with a job's id
    running: str  # patterns of states; any other is pending
    ended: str


DIALECTS = {
    "slurm": Dialect(
        "squeue -h -a -o '%i %T' -u {user}",
        1,
        "RUNNING|CONFIGURING|SUSPENDED",
        "COMPLET.*|CANCELLED|FAILED|TIMEOUT|NODE_FAIL|OUT_OF_MEMORY|BOOT_FAIL|DEADLINE",
    ),
    "pbs": Dialect("qstat -u {user}", -2, "[RBSU]", "[CEFX]"),
    "sge": Dialect("qstat -u {user}", 4, "R?[rtsST]", "[dE].*"),
    "lsf": Dialect("bjobs -w", 2, "RUN|[US]SUSP", "DONE|EXIT|ZOMBI"),
}


class Refused(Exception):
    """With the queue's own words."""

    @property
    def is_limit(self) -> bool:
        return _LIMIT.search(str(self)) is not None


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


class Queue:
    def __init__(self, kind: str, example: Any) -> None:
        """`example` is one of dask-jobqueue's jobs, which knows the commands and the logs."""
        self._dialect, self._example = DIALECTS[kind], example

    def submit(self, script: str) -> str:
        """Returns the job's id. Raises `Refused`."""
        command = shlex.split(self._example.submit_command)
        if getattr(self._example, "use_stdin", False):
            done = _run(command, script)
        else:
            with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
                file.write(script)
                file.flush()
                done = _run([*command, file.name])
        if done.returncode == 0 and (found := re.search(self._example.job_id_regexp, done.stdout)):
            return found["job_id"]
        said = " ".join((done.stderr + done.stdout).split()) or f"exit code {done.returncode}"
        raise Refused(redacted(said)[:1000])

    def cancelling(self, ids: Sequence[str]) -> str:
        return " ".join([self._example.cancel_command, *ids])

    def cancel(self, ids: Sequence[str]) -> bool:
        """Whether it went well. Some queues complain of a job that has ended already."""
        return not ids or _run(shlex.split(self.cancelling(ids))).returncode == 0

    def states(self) -> dict[str, State] | None:
        """Of the user's jobs that it still lists. None if it did not answer."""
        done = _run(shlex.split(self._dialect.query.format(user=shlex.quote(_user()))))
        if done.returncode and "No unfinished job" not in done.stderr:  # as LSF says of no jobs
            return None
        lines = (line.split() for line in done.stdout.splitlines())
        return {
            id[0]: self._state(fields[self._dialect.column])
            for fields in lines
            if len(fields) > max(self._dialect.column, 1) and (id := re.match(r"\d+", fields[0]))
        }

    def _state(self, word: str) -> State:
        if re.fullmatch(self._dialect.ended, word):
            return "ended"
        return "running" if re.fullmatch(self._dialect.running, word) else "pending"

    def end_of_log(self, id: str) -> str:
        """Empty if none is found."""
        folder = Path(self._example.log_directory or ".")
        logs = [
            each for each in folder.glob(f"*{id}*") if re.search(rf"(?<!\d){id}(?!\d)", each.name)
        ]
        ends = []
        for log in sorted(each for each in logs if each.is_file() and each.stat().st_size):
            with log.open("rb") as file:
                file.seek(max(log.stat().st_size - 4000, 0))
                lines = file.read().decode(errors="replace").splitlines()[-12:]
            ends.append("\n  ".join([f"The end of {log}:", *lines]))
        return redacted("\n".join(ends))
