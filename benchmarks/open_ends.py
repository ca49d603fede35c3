"""What generators and plugins cost, in processor time of the whole command.

    python benchmarks/open_ends.py [generators] [plugins] [--replicates N]

Each figure is the difference between a long run and a short one, over the replicates between
them. So it counts the driver, the scheduler and the workers, the store and the power table, and
leaves out only the time to start.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

PLACE = "centre = 'PAAllegheny', size = 4, relative_risk = 2"
ANYWHERE = "centres = 'random', size = 4, relative_risk = 2"
GENERATORS = {
    "hot spot": PLACE,
    "decay": f"{PLACE}, decay = 'gaussian', scale = 5000",
    "risks": "risks = 'risks.npy'",
    "proportional": f"{PLACE}, within = 'proportional'",
    "random centre": ANYWHERE,
    "random centre, proportional": f"{ANYWHERE}, within = 'proportional'",
    "noise": f"{PLACE}, noise.sd = 0.2",
    "correlated noise": f"{PLACE}, noise = {{ sd = 0.2, range = 10000 }}",
}
PLUGINS = {
    "Python": "plugin = 'idle.py:one'",
    "Python, in batches": "plugin = 'idle.py:many', batch = true",
    "R": "plugin = 'idle.R:one'",
}
FILES = {
    "idle.py": "def one(map, counts, rng):\n    return 1.0, [3, 4]\n"
    "def many(map, counts, rng):\n    return [(1.0, [3, 4])] * len(counts)\n",
    "idle.R": "one <- function(map, counts) list(1, 4:5)\n",
}
FEW = 1000


def seconds(folder: Path, alternative: str, method: str, cases: str, replicates: int) -> float:
    (folder / "s.toml").write_text(
        f"map.name = 'northeast'\nreplicates = {replicates}\ncases.{cases}\n"
        f"alternatives.a = {{ {alternative} }}\nmethods.m = {{ {method} }}\n"
    )
    shutil.rmtree(folder / "results", ignore_errors=True)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "scanlab", "run", "s.toml", "--no-report", "--workers", "1"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def timed(folder: Path, study: tuple[str, str, str], replicates: int) -> tuple[float, float]:
    """Seconds in all; and microseconds for a trial with a cluster and one without, on average."""
    short = min(seconds(folder, *study, FEW) for _ in range(2))  # the first may compile
    long = seconds(folder, *study, replicates)
    return long, 1e6 * (long - short) / (2 * (replicates - FEW))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["generators", "plugins"])
    parser.add_argument("--replicates", type=int, default=1_000_000)
    parser.add_argument("--cases", default="total = 600")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "risks.npy", np.linspace(0.8, 1.25, 245))
        for file, text in FILES.items():
            (folder / file).write_text(text)
        usual = None
        for label, keys in GENERATORS.items() if "generators" in given.parts else ():
            whole, each = timed(folder, (keys, "", given.cases), given.replicates)
            # The trials with no cluster cost the same whatever the generator.
            usual = usual or (whole, each)
            ratio, own = whole / usual[0], 2 * each / usual[1] - 1
            print(f"{label:28} {whole:5.1f} s, {ratio:.2f} times; its own trials {own:.1f} times")
        for label, keys in PLUGINS.items() if "plugins" in given.parts else ():
            replicates = given.replicates // (10 if label == "R" else 1)
            _, each = timed(folder, (PLACE, keys, given.cases), replicates)
            print(f"{label:28} {each:5.1f} µs a replicate, drawing included")


if __name__ == "__main__":
    main()
