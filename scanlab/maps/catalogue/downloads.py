"""Other people's files: fetched from their homes on first use, checked, and cached."""

import hashlib
import logging
import os
from pathlib import Path
from typing import NamedTuple

import platformdirs

from scanlab.errors import InputError

log = logging.getLogger(__name__)

_SECONDS_TO_WAIT = 5
_GITHUB = "https://raw.githubusercontent.com"
NORTHEAST = f"{_GITHUB}/jfrench/neastbenchmark/ecac247a1ef62b3654882a84c34c99d6ed959aa3/data"


class Download(NamedTuple):
    url: str
    sha256: str
    asked_as: str = ""  # in `scanlab fetch`, unless that brings it anyway

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]


NORTHEAST_COUNTIES = Download(
    f"{NORTHEAST}/neastsf.rda",
    "cba5d76145e48b04931ed8a415ca9b122d5dfcf4da7b608fb0ab3d18fec12345",
)
NORTHEAST_ADJACENCY = Download(
    f"{NORTHEAST}/neastw.rda",
    "032ca74e687d373d680500526e6ae19c48588e2cdec4badd3c1d66f1ac66c64d",
)
LEUKAEMIA = Download(
    f"{_GITHUB}/sergioventurini/XOMultinom/3cb25e7c80422554b38ba42c08c2e3d08cbfac8d"
    "/data/leukaemia.RData",
    "fbf65bcbe236bac53962453b6242a915e41ad7ff9aac2f7209383dab790ad8dd",
)
ZIP_CODES = Download(
    f"{_GITHUB}/fcurella/python_zipcodes/401cee4380803fc54901d6b42357ce578b71f6bb"
    "/python_zipcodes/countries/us/zipcodes.txt",
    "373e0e360146e0ce07c26b6b1c540203ffe5e97f1e22df9b12cd568038aaf509",
)


def cache_folder() -> Path:
    return platformdirs.user_cache_path("scanlab") / "maps"


def on_disk(file: Download) -> Path | None:
    """The file in the folder that SCANLAB_DATA names, or else in the cache."""
    folder = os.environ.get("SCANLAB_DATA")
    if folder and (given := Path(folder, file.name)).is_file():
        return _checked(file, given)
    cached = cache_folder() / file.name
    return cached if cached.is_file() and _matches(file, cached) else None


def obtain(file: Download) -> Path:
    return on_disk(file) or _download(file, cache_folder())


def save(file: Download, folder: Path) -> Path:
    """Put the file in a folder, for carrying to a machine with no network."""
    target = folder / file.name
    if target.exists():
        return _checked(file, target)
    if (source := on_disk(file)) is None:
        return _download(file, folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        target.write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}.") from None
    return target


def _matches(file: Download, path: Path) -> bool:
    return hashlib.sha256(path.read_bytes()).hexdigest() == file.sha256


def _checked(file: Download, path: Path) -> Path:
    if not _matches(file, path):
        raise InputError(f"{path}: has the wrong SHA-256. Replace it with {file.url}")
    return path


def _download(file: Download, folder: Path) -> Path:
    import pooch

    log.info("Downloading %s", file.url)
    pooch.get_logger().setLevel(logging.WARNING)
    downloader = pooch.HTTPDownloader(timeout=_SECONDS_TO_WAIT)
    try:
        return Path(
            pooch.retrieve(
                file.url, f"sha256:{file.sha256}", file.name, folder, downloader=downloader
            )
        )
    except (OSError, ValueError) as error:
        cause = type(error).__name__ if isinstance(error, OSError) else "it has the wrong SHA-256"
        place = os.environ.get("SCANLAB_DATA") or folder
        command = " ".join(filter(None, ["scanlab fetch", file.asked_as, "--to FOLDER"]))
        raise InputError(
            f"could not download {file.url} ({cause}). Get it on another machine, by hand or with "
            f"`{command}`, and put it in {place} or in any folder that you name "
            "in SCANLAB_DATA."
        ) from None
