"""Opens a folder, or a place in an object store, through zarr's own back ends."""

import re
from pathlib import Path
from typing import Any

import fsspec
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from scanlab.errors import InputError, missing_extra

_EXTRAS = {"s3": ("s3", "s3fs"), "gs": ("gcs", "gcsfs"), "gcs": ("gcs", "gcsfs")}
REQUESTS_AT_ONCE = 64


def is_remote(location: str) -> bool:
    return "://" in location


def absolute(location: str) -> str:
    """The location as a worker in another folder must name it."""
    return location if is_remote(location) else str(Path(location).absolute())


def _options(protocol: str) -> dict[str, Any]:
    options: dict[str, Any] = {"use_listings_cache": False}  # other writers are at work
    if protocol in ("s3", "s3a"):
        users = fsspec.config.conf.get(protocol, {}).get("config_kwargs", {})
        options["config_kwargs"] = {"max_pool_connections": REQUESTS_AT_ONCE} | users  # not ten
        options["max_concurrency"] = 1  # within a file, or each is first asked for its size
    return options


def open_store(location: str) -> Store:
    if not is_remote(location):
        store = LocalStore(Path(location))
        store._is_open = True  # or zarr would create the folder on the first read
        return store
    if re.search(r"[@?]", location) and not location.startswith(("abfs", "az")):
        raise InputError(
            "a store's address may not hold credentials or options. Put them in the environment "
            "or in the provider's own configuration."
        )
    protocol = location.partition("://")[0]
    try:
        return FsspecStore.from_url(location, storage_options=_options(protocol))
    except ImportError as error:
        if protocol in _EXTRAS:
            raise missing_extra(f"a store on {protocol}://", *_EXTRAS[protocol]) from None
        raise InputError(f"{location}: {error}") from None
    except ValueError as error:
        raise InputError(f"{location}: {error}") from None
