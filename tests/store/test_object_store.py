"""A store on S3, against moto's server on loopback."""

import os
import socket
import subprocess
import sys

import pytest

from tests.helpers import command, rows_of, stored_outcomes
from tests.processes import started, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

KEY, SECRET = "DUMMYACCESSKEYID", "dummy-secret-access-key"


@pytest.fixture
def s3(tmp_path):
    """A client of the server, and the environment that points scanlab at it."""
    boto3 = pytest.importorskip("boto3")
    pytest.importorskip("moto")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    endpoint = f"http://127.0.0.1:{port}"
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    environment = inherited | {
        "AWS_ENDPOINT_URL": endpoint,
        "FSSPEC_S3_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "no_proxy": "127.0.0.1",
    }
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "env": environment}
    with started(
        "-m", "moto.server", "-H", "127.0.0.1", "-p", port, program=[sys.executable], **quiet
    ) as server:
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
