"""moto's S3 server on loopback, which delays its answers and notes when it gave them.

    python slow_s3.py PORT FOLDER

FOLDER/delay holds the seconds, if any. FOLDER/requests gets the start and the end of each.
"""

import sys
import time
from pathlib import Path

KEY, SECRET = "DUMMYACCESSKEYID", "dummy-secret-access-key"


def environment(port):
    endpoint = f"http://127.0.0.1:{port}"
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "FSSPEC_S3_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "no_proxy": "127.0.0.1",
    }


def serve(port, folder):
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import run_simple

    moto = DomainDispatcherApplication(create_backend_app)

    def delayed(request, respond):
        start = time.monotonic()
        time.sleep(float((folder / "delay").read_text()) if (folder / "delay").exists() else 0)
        answer = moto(request, respond)
        with (folder / "requests").open("a") as requests:
            print(start, time.monotonic(), file=requests)
        return answer

    run_simple("127.0.0.1", port, delayed, threaded=True)


def requests_and_waits(folder):
    """Since it was last asked: how many came, and the most that came one after another."""
    spans = [
        tuple(map(float, line.split())) for line in (folder / "requests").read_text().splitlines()
    ]
    (folder / "requests").write_text("")
    waits, free = 0, 0.0
    for start, end in sorted(spans, key=lambda span: span[1]):
        if start >= free:
            waits, free = waits + 1, end
    return len(spans), waits


if __name__ == "__main__":
    serve(int(sys.argv[1]), Path(sys.argv[2]))
