"""A network namespace with nothing but loopback, so that no server in it reaches the outside."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.processes import started, wait_until

_KEPT_VARIABLES = ("HOME", "LANG", "PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR")


class Loopback:
    """Runs programs in the namespace, with none of the user's credentials or proxies."""

    def __init__(self, holder):
        self.enter = ["nsenter", f"--target={holder}", "--user", "--preserve-credentials", "--net"]
        self.environment = {
            name: os.environ[name] for name in _KEPT_VARIABLES if name in os.environ
        }
        self.environment["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"

    def run(self, *line, env=None, **options):
        return subprocess.run(
            [*self.enter, *map(str, line)],
            env=self.environment | (env or {}),
            capture_output=True,
            text=True,
            timeout=600,
            **options,
        )

    @contextmanager
    def started(self, *line, log, env=None, **options):
        """Start a program, which writes to the file `log` and is killed afterwards."""
        with Path(log).open("a") as file:
            options = {"stdout": file, "stderr": file} | options
            environment = self.environment | (env or {})
            with started(*line, program=self.enter, env=environment, **options) as process:
                yield process


@contextmanager
def loopback():
    unshare = ["unshare", "--map-root-user", "--net"]
    if sys.platform != "linux" or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("needs the right to make a network namespace")
    with started("sleep", "infinity", program=unshare) as holder:
        wait_until(lambda: holder.name() == "sleep")
        network = Loopback(holder.pid)
        network.run("ip", "link", "set", "lo", "up", check=True)
        yield network
