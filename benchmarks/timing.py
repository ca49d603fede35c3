"""Times `scanlab run` from outside, as a user would meet it."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

SCANLAB = [sys.executable, "-m", "scanlab"]


def processor_seconds(command: list[str], **options: object) -> float:
    """User and system time of a command and all the processes that it waited for."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, capture_output=True, text=True, **options)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def null_replicate_seconds(study: str, few: int, many: int) -> float:
    """Processor time per null replicate, drawing and storing included.

    It is the difference between two runs, which cancels the cost of starting.
    """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(study)

        def run(replicates: int, store: str) -> float:
            settings = ["--set", f"null.replicates={replicates}", "--workers", "1", "--no-report"]
            command = [*SCANLAB, "run", "study.toml", "--out", store, *settings]
            return processor_seconds(command, cwd=folder)

        run(few, "compiling.zarr")
        return (run(many, "many.zarr") - run(few, "few.zarr")) / (many - few)
