"""Tells whether two processes run the same scanlab, which its version number alone cannot."""

import hashlib
from pathlib import Path

import scanlab


def _digest() -> str:
    package, found = Path(scanlab.__file__).parent, hashlib.sha256()
    files = {path.relative_to(package).as_posix(): path for path in package.rglob("*.*")}
    for name, path in sorted(files.items()):
        # A wheel holds the bundled studies, and a checkout may hold an editor's hidden files.
        if (
            path.suffix in (".py", ".R")
            and not name.startswith("_bundled")
            and "/." not in f"/{name}"
        ):
            found.update(name.encode() + path.read_bytes().replace(b"\r\n", b"\n"))
    return found.hexdigest()[:8]


# This is read on import, so a worker that outlives an upgrade is known by the code that it loaded.
VERSION = f"{scanlab.__version__} (code {_digest()})"


def minor(python_version: str) -> str:
    """Return the part of Python's version that must be equal for pickled functions to load.

    >>> minor("3.11.7")
    '3.11'
    """
    return ".".join(python_version.split(".")[:2])
