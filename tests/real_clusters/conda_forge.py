"""Installs servers from conda-forge, each in a folder of its own in the user's cache."""

import shutil
import subprocess

import platformdirs
import pytest


def installed(package, program):
    """Return the path of one of a package's programs, and install the package if it is missing."""
    prefix = platformdirs.user_cache_path("scanlab-tests") / package
    path = prefix / "bin" / program
    if not path.exists():
        if shutil.which("micromamba") is None:
            pytest.skip(f"needs micromamba, to install {package}")
        channel = "--override-channels", "-c", "conda-forge"
        subprocess.run(["micromamba", "create", "-qy", "-p", prefix, *channel, package], check=True)
    return path
