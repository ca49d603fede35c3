"""A store on S3, against moto's server on loopback."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import command, rows_of, stored_outcomes
from tests.processes import free_port, started, wait_until
from tests.store import slow_s3
from tests.store.slow_s3 import KEY, SECRET

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


@pytest.fixture
def s3(tmp_path):
    """A client of the server, and the environment that points scanlab at it."""
    boto3 = pytest.importorskip("boto3")
    pytest.importorskip("moto")
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    environment = inherited | slow_s3.environment(port)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "env": environment}
    with started(slow_s3.__file__, port, tmp_path, program=[sys.executable], **quiet) as server:
        wait_until(server.net_connections)
        keys = {"aws_access_key_id": KEY, "aws_secret_access_key": SECRET}
        client = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1", **keys)
        client.create_bucket(Bucket="studies")
        yield client, environment


def test_a_store_on_s3_is_filled_mended_and_read(
    s3, long_study, tmp_path, undisturbed, undisturbed_store
):
    client, environment = s3
    store, printed = "s3://studies/long.zarr", []

    def scanlab(*arguments):
        printed.append(command(*arguments, cwd=tmp_path, env=environment))
        return printed[-1]

    def keys():
        return [item["Key"] for item in client.list_objects_v2(Bucket="studies")["Contents"]]

    assert (
        scanlab(
            "run", long_study, "--out", store, "--set", "replicates=3000", "--no-report"
        ).returncode
        == 0
    )
    client.put_object(
        Bucket="studies", Key=next(k for k in keys() if k.endswith("zone/c.0.1.0")), Body=b"spoilt"
    )
    assert scanlab("status", store, "--verify").returncode == 1
    power = rows_of(scanlab("run", long_study, "--out", store, "--format", "json"))
    assert power == rows_of(command("table", undisturbed_store, "power", "--format", "json"))
    assert (tmp_path / "results" / "long.html").exists()

    assert scanlab("run", long_study, "--out", "s3://no-such-bucket/s.zarr").returncode == 2
    assert scanlab("run", long_study, "--out", "s3://studies/long.zarr/outcomes").returncode == 2

    written = [(done.stdout + done.stderr).encode() for done in printed]
    for key in keys():
        written.append(client.get_object(Bucket="studies", Key=key)["Body"].read())
        (tmp_path / key).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / key).write_bytes(written[-1])
    assert stored_outcomes(tmp_path / "long.zarr") == undisturbed
    assert not any(secret.encode() in content for content in written for secret in (KEY, SECRET))


def test_requests_are_made_side_by_side(s3, tmp_path):
    client, environment = s3
    (tmp_path / "s.toml").write_text(
        "replicates = 100\nchunk_size = 50\nnull.replicates = 99\ncases.total = 90\n"
        "map = { name = 'grid', rows = 5, columns = 6 }\n"
        "alternatives.A = { centre = '8', size = 3, relative_risk = 2 }\n"
        "methods.circular.max_share = [0.1, 0.2, 0.3, 0.4, 0.5]\n"
    )
    local = command("run", "s.toml", "--out", "s.zarr", "--no-report", "--format=csv", cwd=tmp_path)
    for file in filter(Path.is_file, (tmp_path / "s.zarr").rglob("*")):
        key = str(file.relative_to(tmp_path))
        client.put_object(Bucket="studies", Key=key, Body=file.read_bytes())
    (tmp_path / "delay").write_text("0.1")
    store = "s3://studies/s.zarr"
    for arguments in (
        ["status", store],
        ["table", store, "power", "--format=csv"],
        ["run", "s.toml", "--out", store, "--no-report", "--format=csv"],
    ):
        slow_s3.requests_and_waits(tmp_path)
        done = command(*arguments, cwd=tmp_path, env=environment)
        requests, waits = slow_s3.requests_and_waits(tmp_path)
        assert done.returncode == 0
        assert waits < requests / 4, arguments
        assert arguments[0] == "status" or done.stdout == local.stdout


def test_shards_replace_a_method_on_s3_and_a_purge_deletes_the_old_one(s3, tmp_path):
    client, environment = s3
    store, study = "s3://studies/s.zarr", tmp_path / "s.toml"
    study.write_text(
        'replicates = 50\nmap = { name = "grid", rows = 4, columns = 4 }\ncases.total = 80\n'
        "null.replicates = 99\nmethods = { a = {}, b = { max_regions = 1 } }\n"
        'alternatives.hot = { centre = "6", size = 3, relative_risk = 2 }\n'
    )

    def scanlab(*arguments):
        return command(*arguments, cwd=tmp_path, env=environment)

    def methods():
        listed = client.list_objects_v2(Bucket="studies")["Contents"]
        return {part for item in listed for part in item["Key"].split("/") if part[:2] == "b-"}

    assert scanlab("run", study, "--out", store, "--no-report").returncode == 0
    (old,), changed = methods(), ["run", study, "--set", "methods.b.max_regions=3"]
    line = [*changed, "--out", store, "--replace", "b", "--shard"]
    with (
        started(*line, "0/2", env=environment) as one,
        started(*line, "1/2", env=environment) as two,
    ):
        assert (one.wait(120), two.wait(120)) == (0, 0)
    assert scanlab("drop", store, "--purge").returncode == 0
    assert len(methods()) == 1 and old not in methods()
    fresh = rows_of(scanlab(*changed, "--no-report", "--format", "json"))
    assert rows_of(scanlab("table", store, "--format", "json")) == fresh


def test_a_folder_made_in_the_console_is_empty(s3, tmp_path):
    client, environment = s3
    objects = {"new/": b"", "new/.DS_Store": b"left", "used/": b"", "used/a": b"", "file": b"text"}
    for key, content in objects.items():
        client.put_object(Bucket="studies", Key=key, Body=content)
    program = (
        "from scanlab.store.nodes import Nodes\n"
        "names = 'new', 'new/', 'used', 'file'\n"
        "print([name for name in names if Nodes(f's3://studies/{name}').is_vacant()])"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "['new', 'new/']\n", done.stderr
