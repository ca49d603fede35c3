"""A store that fails for a while, for good, or by refusing."""

import errno
import os
import pickle
from pathlib import Path

import pytest

from scanlab.errors import UnfinishedError
from scanlab.store import faults
from scanlab.store.faults import LastingFault, StoreError, patiently
from scanlab.store.nodes import Nodes
from tests.helpers import file_times, stored_outcomes
from tests.store.test_locations import STUDY

# The calls to the system by which a folder is read, listed, written and deleted.
CALLS = [(Path, "read_bytes"), (Path, "iterdir"), (Path, "replace"), (os, "rmdir")]


class Clock:
    """Time that passes only while the store is waited for."""

    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr(faults, "time", made := Clock())
    for name, empty in {"_has_answered": set(), "_last_noted": {}, "_last_given_up": {}}.items():
        monkeypatch.setattr(faults, name, empty)
    return made


@pytest.fixture
def run(cli):
    Path("s.toml").write_text(STUDY)
    return lambda store, *flags: cli("run", "s.toml", "--out", store, "--no-report", *flags)


def spoil(monkeypatch, owner, name, number, fails):
    """Make a call fail on the files of bad.zarr whenever `fails()`, and list those files."""
    real, failed = getattr(owner, name), []

    def call(path, *arguments, **options):
        if "bad.zarr" in str(path) and fails():
            failed.append(path)
            raise OSError(number, os.strerror(number))
        return real(path, *arguments, **options)

    monkeypatch.setattr(owner, name, call)
    return failed


def test_a_store_that_fails_every_other_request_gives_the_same_outcomes(cli, run, monkeypatch):
    def fill_and_purge(store):
        assert run(store)[0] == 0
        assert run(store, "--set", "methods.b.max_regions=2", "--replace", "b")[0] == 0
        assert cli("drop", store, "--purge")[0] == 0

    fill_and_purge("good.zarr")
    with monkeypatch.context() as patches:
        failed = []
        for owner, name in CALLS:
            turns = iter([True, False] * 10_000)
            failed.append(spoil(patches, owner, name, errno.ESTALE, turns.__next__))
        fill_and_purge("bad.zarr")
    assert all(failed)
    assert stored_outcomes("bad.zarr") == stored_outcomes("good.zarr")


@pytest.mark.parametrize("number", [errno.ESTALE, errno.EIO, errno.ETIMEDOUT])
def test_a_minute_is_waited_for_with_one_note(number, clock, monkeypatch, tmp_path, caplog):
    nodes = Nodes(str(tmp_path / "bad.zarr"))
    nodes.write_group("")
    spoil(monkeypatch, Path, "iterdir", number, lambda: clock.now < 65)
    assert not nodes.is_vacant()
    assert caplog.text.count("Trying again") == 1


@pytest.mark.parametrize(("owner", "name"), CALLS[:3])
def test_a_lasting_fault_ends_a_run_with_a_sentence(run, monkeypatch, owner, name):
    assert run("bad.zarr")[0] == 0
    before = file_times("bad.zarr")
    with monkeypatch.context() as patches:
        spoil(patches, owner, name, errno.EIO, lambda: True)
        code, _, errors = run("bad.zarr", "--set", "replicates=30")
    assert code == 1
    assert "Input/output error. The fault did not pass" in errors.splitlines()[-1]
    assert file_times("bad.zarr") == before


def test_a_lasting_fault_is_waited_for_only_once(clock):
    def request():
        raise TimeoutError

    def seconds_waited():
        before = clock.now
        with pytest.raises(LastingFault):
            patiently(request, "s.zarr", "read")
        return clock.now - before

    assert seconds_waited() >= faults.SECONDS_OF_PATIENCE
    assert seconds_waited() == 0
    clock.sleep(60)
    assert seconds_waited() >= faults.SECONDS_OF_PATIENCE


def test_refusals_are_not_waited_for(cli, run, monkeypatch, clock):
    assert run("bad.zarr")[0] == 0
    spoil(monkeypatch, Path, "replace", errno.ENOSPC, lambda: True)
    code, _, errors = cli("drop", "bad.zarr", "b")
    assert (code, "No space left" in errors) == (1, True)
    spoil(monkeypatch, Path, "iterdir", errno.EACCES, lambda: True)
    code, _, errors = cli("status", "bad.zarr")
    assert (code, "cannot be read: PermissionError" in errors) == (2, True)
    assert clock.now == 0


def test_a_full_disk_is_still_known_for_one_when_a_worker_reports_it():
    error = pickle.loads(pickle.dumps(StoreError(errno.ENOSPC, "It is full.")))
    assert (error.errno, str(error)) == (errno.ENOSPC, "It is full.")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("status", "code", "has_answered", "is_waited_for"),
    [
        (503, "SlowDown", False, True),
        (502, "502", False, True),
        (400, "RequestTimeout", False, True),
        (404, "NoSuchBucket", True, True),
        (404, "NoSuchBucket", False, False),
        (403, "InvalidAccessKeyId", True, False),
        (400, "ACodeThatS3fsTurnsIntoEIO", False, False),
    ],
)
def test_which_of_s3s_replies_are_waited_for(status, code, has_answered, is_waited_for):
    from botocore.exceptions import ClientError
    from s3fs.errors import translate_boto_error

    def request():
        reply = {"Error": {"Code": code}, "ResponseMetadata": {"HTTPStatusCode": status}}
        raise translate_boto_error(ClientError(reply, "GetObject"))

    if has_answered:
        patiently(list, "s3://studies", "read")
    with pytest.raises(UnfinishedError) as raised:
        patiently(request, "s3://studies", "read")
    assert isinstance(raised.value, LastingFault) == is_waited_for
