"""How the time and memory of `scanlab detect` grow with a file of persons.

python reading.py
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

PLACES = 500
COMMANDS = {
    "one table": ["persons.csv"],
    "joined to places": ["places.csv", "--set", "map.counts=list.csv"],
    "SaTScan's files": ["t.geo", "--set", "map.coordinates=latlong"],
}


def write(folder: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"town": [f"T{n}" for n in range(PLACES)]})
    places[["latitude", "longitude"]] = rng.uniform(40, 50, (PLACES, 2)).round(5)
    persons = places.sample(rows, replace=True, random_state=0).assign(
        id=range(rows), case=rng.choice(["Yes", "No"], rows, p=[0.01, 0.99])
    )
    places.to_csv(folder / "places.csv", index=False)
    persons.drop(columns="town").to_csv(folder / "persons.csv", index=False)
    persons[["id", "town", "case"]].to_csv(folder / "list.csv", index=False)
    plain = {"sep": " ", "header": False, "index": False}
    places.to_csv(folder / "t.geo", **plain)
    for suffix, word in (("cas", "Yes"), ("ctl", "No")):
        persons[persons.case == word][["town"]].assign(n=1).to_csv(folder / f"t.{suffix}", **plain)


def cost(folder: Path, arguments: list[str]) -> str:
    line = [sys.executable, "-m", "scanlab", "detect", *arguments, "--set", "null.replicates=99"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(subprocess.Popen(line, cwd=folder, **quiet).pid, 0)
    assert status == 0
    return f"{usage.ru_utime + usage.ru_stime:5.1f} s {usage.ru_maxrss / 1e3:5.0f} MB"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        for rows in (10_000, 10_000, 250_000, 500_000, 1_000_000):  # the first may compile
            write(Path(name), rows)
            costs = (f"{label} {cost(Path(name), each)}" for label, each in COMMANDS.items())
            print(f"{rows:9,} rows: {'; '.join(costs)}", flush=True)


if __name__ == "__main__":
    main()
