"""A study whose workers stop in mid-run until they are told to go on.

A test can then break a node that is surely at work, however fast or slow the machine is.
"""

from tests.helpers import SCANLAB, command, stored_outcomes
from tests.processes import wait_until

STUDY = """
replicates = 4000
chunk_size = 200
map = { name = "grid", rows = 10, columns = 10 }
cases.total = 300
null.replicates = 3999
alternatives.A = { centre = "45", size = 5, relative_risk = 2 }
methods.circular = {}
methods.largest = { plugin = "largest.py:largest" }
"""
PLUGIN = """
import socket
import time
from pathlib import Path

def largest(map, counts, rng):
    folder, host = Path({folder!r}), socket.gethostname()
    if host in {nodes!r} and not (folder / "go").exists():
        if any(folder.glob("s.zarr/outcomes/*/*/completion/c.*")):
            (folder / f"{{host}}.held").touch()
            while not (folder / "go").exists():
                time.sleep(0.1)
    return float(counts.max() + rng.random()), [int(counts.argmax())]
"""
RUN = ["run", "study.toml", "--no-report", "--format", "csv"]


class HeldStudy:
    """The study's files in `folder`, and a run of it on the named nodes."""

    def __init__(self, folder, nodes):
        self.folder, self._nodes = folder, nodes
        (folder / "study.toml").write_text(STUDY)
        (folder / "largest.py").write_text(PLUGIN.format(folder=str(folder), nodes=nodes))

    def start(self, login, *options):
        """Start a run on the login node, and return once every node has stopped in a task."""
        line = [*SCANLAB, *RUN, "--out", "s.zarr", *options]
        self._driver = login.start(*line, cwd=self.folder, log=self.folder / "driver.log")
        wait_until(lambda: self._are_all_held() or self._driver.poll() is not None, 600)
        assert self._driver.poll() is None, (self.folder / "driver.log").read_text()

    def _are_all_held(self):
        return all((self.folder / f"{node}.held").exists() for node in self._nodes)

    def finish(self):
        """Let the workers go on, and check that the results are those of a local run."""
        (self.folder / "go").touch()
        code = self._driver.wait(600)
        said = (self.folder / "driver.log").read_text()
        assert code == 0, said
        assert "Traceback" not in said
        assert "may be left" not in said
        local = command(*RUN, "--out", "local.zarr", "--workers", 1, cwd=self.folder)
        assert local.returncode == 0, local.stderr
        assert "largest" in local.stdout
        assert local.stdout in said
        found, expected = (stored_outcomes(self.folder / f"{n}.zarr") for n in ("s", "local"))
        assert found == expected
