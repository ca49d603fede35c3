"""Reads, writes, lists and deletes the files of a store, in a folder or in an object store."""

import os
import re
import shutil
from contextlib import suppress
from pathlib import Path
from stat import S_ISDIR
from typing import Any
from urllib.request import url2pathname

import fsspec
from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore

from scanlab.errors import InputError, missing_extra
from scanlab.store.faults import is_missing_bucket

_EXTRAS = {"s3": ("s3", "s3fs"), "gs": ("gcs", "gcsfs"), "gcs": ("gcs", "gcsfs")}
_ABSENT = (FileNotFoundError, IsADirectoryError, NotADirectoryError)
REQUESTS_AT_ONCE = 64


def is_remote(location: str) -> bool:
    return "://" in location


def absolute(location: str) -> str:
    """Return the location as a worker in another folder must name it."""
    return location if is_remote(location) else str(Path(location).absolute())


def plain(location: str) -> str:
    """Spell out `~`, and turn a `file:` address into the path that it names.

    >>> plain("file:///data/my%20study.zarr")
    '/data/my study.zarr'
    """
    # A `Path` that is made from such an address has lost two of its three slashes.
    if address := re.fullmatch(r"file:(?://(?:localhost)?(?=/)|(?=/[^/]))(.*)", location, re.I):
        return url2pathname(address[1])
    if location.lower().startswith("file://"):
        raise InputError(
            f"{location}: a file's address takes three slashes and the whole path, as in "
            "file:///data/study.zarr. A plain path will do too."
        )
    return os.path.expanduser(location)


class Folder:
    """The files of a store on a disk of this machine, or on a network file system."""

    def __init__(self, location: str) -> None:
        self._root = Path(location)
        # It is not used for reading, since it would then make the folder.
        self._writer = LocalStore(self._root)

    def read(self, key: str) -> bytes | None:
        try:
            return (self._root / key).read_bytes()
        except _ABSENT:
            return None

    def write(self, key: str, content: bytes) -> None:
        """Write a file under another name and then rename it, so that none is seen half written."""
        buffer = default_buffer_prototype().buffer.from_bytes(content)
        self._writer.set_sync(key, buffer)

    def names(self, path: str) -> list[str]:
        """List what a folder holds. A file in the folder's place is listed as ""."""
        folder = self._root / path
        try:
            # `is_dir` would hide a fault, in some versions of Python.
            if not S_ISDIR(folder.stat().st_mode):
                return [""]
            return [each.name for each in folder.iterdir()]
        except _ABSENT:
            return []

    def delete(self, path: str) -> None:
        try:
            shutil.rmtree(self._root / path)
        except FileNotFoundError:
            if self.names(path):  # Another process deleted one of the files first.
                self.delete(path)


class ObjectStore:
    """The files of a store at an address that fsspec knows, such as one on S3."""

    def __init__(self, location: str) -> None:
        if re.search(r"[@?]", location) and not location.startswith(("abfs", "az")):
            raise InputError(
                "a store's address may not hold credentials or options. Put them in the "
                "environment or in the provider's own configuration."
            )
        protocol = location.partition("://")[0]
        try:
            self._system, root = fsspec.url_to_fs(location, **_options(protocol))
        except ImportError as error:
            if protocol in _EXTRAS:
                raise missing_extra(f"a store on {protocol}://", *_EXTRAS[protocol]) from None
            raise InputError(f"{location}: {error}") from None
        except ValueError as error:
            raise InputError(f"{location}: {error}") from None
        self._root = root.rstrip("/")
        if protocol in ("s3", "s3a"):
            # Its own five tries of five tries would wait for minutes on a server that hangs.
            self._system.retries = 1

    def read(self, key: str) -> bytes | None:
        try:
            return bytes(self._system.cat_file(f"{self._root}/{key}"))
        except _ABSENT as error:
            if is_missing_bucket(error):
                raise
            return None

    def write(self, key: str, content: bytes) -> None:
        self._system.pipe_file(f"{self._root}/{key}", content)

    def names(self, path: str) -> list[str]:
        """List what a folder holds. A file in the folder's place is listed as ""."""
        folder = f"{self._root}/{path}".rstrip("/")
        try:
            entries = self._system.ls(folder, detail=True)
        except FileNotFoundError as error:
            if is_missing_bucket(error):
                raise
            return []
        names = []
        for entry in entries:
            name = entry["name"].strip("/").removeprefix(folder.strip("/")).lstrip("/")
            # A provider's console marks a new folder with an empty object of the folder's name.
            if name or (entry["type"] == "file" and entry["size"]):
                names.append(name)
        return names

    def delete(self, path: str) -> None:
        folder = f"{self._root}/{path}"
        with suppress(FileNotFoundError):
            self._system.rm(folder, recursive=True)
        # s3fs deletes many objects in one request, and says nothing of those that failed.
        for file in self._system.find(folder):
            with suppress(FileNotFoundError):
                self._system.rm_file(file)


def _options(protocol: str) -> dict[str, Any]:
    options: dict[str, Any] = {"use_listings_cache": False}  # other writers are at work
    if protocol in ("s3", "s3a"):
        users = fsspec.config.conf.get(protocol, {}).get("config_kwargs", {})
        # By default botocore keeps ten connections, and repeats requests as scanlab itself does.
        ours = {"max_pool_connections": REQUESTS_AT_ONCE, "retries": {"total_max_attempts": 1}}
        options["config_kwargs"] = ours | users
        options["max_concurrency"] = 1  # within a file, or each is first asked for its size
    return options


def open_store(location: str) -> Folder | ObjectStore:
    return ObjectStore(location) if is_remote(location) else Folder(location)
