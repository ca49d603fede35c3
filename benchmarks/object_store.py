"""What a distant object store costs: W6's store on moto's server, with and without a delay.

    python object_store.py [--delay SECONDS]

Needs the `ci` and `s3` extras.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import boto3

from tests.processes import free_port, started, wait_until
from tests.store import slow_s3

STORE = "s3://studies/w6.zarr"
COMMANDS = {
    "status": ["status", STORE],
    "status --verify": ["status", STORE, "--verify"],
    "table power": ["table", STORE, "power"],
    "table accuracy": ["table", STORE, "accuracy"],
    "run, with nothing left": ["run", "power-map", "--out", STORE, "--no-report"],
}


def seconds(arguments: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "scanlab", *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--delay", default="0.05")
    delay, port = parser.parse_args().delay, free_port()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(slow_s3.environment(port))
    quiet = {"program": [sys.executable], "stderr": subprocess.DEVNULL}
    with (
        tempfile.TemporaryDirectory() as name,
        started(slow_s3.__file__, port, name, **quiet) as server,
    ):
        wait_until(server.net_connections)
        boto3.client("s3").create_bucket(Bucket="studies")
        folder = Path(name)
        seconds(COMMANDS["run, with nothing left"])
        for label, arguments in COMMANDS.items():
            times = []
            for each in ("0", delay):
                (folder / "delay").write_text(each)
                times.append(min(seconds(arguments) for _ in range(2)))
            slow_s3.requests_and_waits(folder)
            seconds(arguments)
            requests, waits = slow_s3.requests_and_waits(folder)
            near, far = times
            print(f"{label:24} {near:4.1f} s, {far:4.1f} s; {requests} requests, {waits} in a row")


if __name__ == "__main__":
    main()
