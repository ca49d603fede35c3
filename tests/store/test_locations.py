"""How a store's place may be named, and when it counts as empty."""

from pathlib import Path

import pytest

from scanlab.store.manifest import check_access
from scanlab.store.nodes import Nodes

STUDY = """
replicates = 20
map = { name = "grid", rows = 3, columns = 3 }
cases.total = 40
null.replicates = 99
alternatives.hot = { centre = "5", size = 2, relative_risk = 2 }
methods = { a = {}, b = { max_regions = 1 } }
"""


def test_a_file_address_serves_as_a_path(cli, tmp_path, monkeypatch):
    # Only the report's place matters here, and its figures take seconds.
    monkeypatch.setattr("scanlab.report.study_report._Report.sections", lambda _: [])
    Path("s.toml").write_text(STUDY)
    folder = tmp_path / "my studies"
    address = (folder / "s.zarr").as_uri()
    code, _, errors = cli("run", "s.toml", "--out", address)
    assert code == 0, errors
    assert (folder / "s.html").exists()
    check_access(address)
    assert cli("table", address, "power") == cli("table", folder / "s.zarr", "power")
    assert cli("drop", address, "b")[0] == cli("status", address, "--verify")[0] == 0
    assert cli("report", address, "--out", (folder / "other.html").as_uri())[0] == 0
    assert (folder / "other.html").exists()
    assert sorted(each.name for each in tmp_path.iterdir()) == ["my studies", "s.toml"]


def test_a_file_address_with_two_slashes_is_refused(cli):
    code, _, errors = cli("status", "file://results/s.zarr")
    assert (code, "three slashes" in errors) == (2, True)


@pytest.mark.parametrize("name", [".DS_Store", "._s.zarr", "Thumbs.db", "desktop.ini", ".gitkeep"])
def test_what_a_file_manager_leaves_does_not_count(tmp_path, name):
    (tmp_path / name).write_text("left")
    assert Nodes(str(tmp_path)).is_vacant()
    assert not Nodes(str(tmp_path / name)).is_vacant()
    (tmp_path / ".profile").write_text("a user's own")
    assert not Nodes(str(tmp_path)).is_vacant()
