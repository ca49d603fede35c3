"""The package as users get it: not editable, and run in an empty folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[1]


def copy_as_the_dockerfile_does(root):
    for line in (REPOSITORY / "Dockerfile").read_text().splitlines():
        if line.startswith("COPY "):
            *names, target = line.split()[1:]
            (folder := root / target.strip("/")).mkdir(exist_ok=True)
            for source in (REPOSITORY / name for name in names):
                if source.is_dir():
                    shutil.copytree(source, folder, dirs_exist_ok=True)
                else:
                    shutil.copy(source, folder)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.long)])
def test_the_quickstart_runs_after_installing(tmp_path, source):
    pip = [sys.executable, "-m", "pip", "-q"]
    package = f"git+{REPOSITORY.as_uri()}"
    if source == "wheel":
        copy_as_the_dockerfile_does(tmp_path)
        subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, tmp_path / "src"], check=True)
        (package,) = tmp_path.glob("*.whl")
    site, empty = tmp_path / "site", tmp_path / "empty"
    subprocess.run([*pip, "install", "--no-deps", "--target", site, package], check=True)
    empty.mkdir()
    options = {"cwd": empty, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}

    where = subprocess.check_output(
        [sys.executable, "-c", "import scanlab; print(scanlab.__file__)"], **options
    )
    assert where.startswith(str(site))
    for name in ("dask-scheduler", "dask-worker"):
        subprocess.run([site / "bin" / name, "--help"], check=True, capture_output=True, **options)
    printed = subprocess.check_output([site / "bin" / "scanlab", "run", "quickstart"], **options)
    assert printed.count("flexible") == 4
    assert (empty / "results" / "quickstart.html").exists()
