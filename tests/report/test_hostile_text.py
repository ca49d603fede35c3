"""Users' ids and names stay text wherever they go."""

import csv
import io
import json
import re
from pathlib import Path

import pandas as pd
import pytest

import scanlab
from scanlab.report.study_report import write_report
from tests.browser import opened_in_chromium

NAMES = ["<script>alert(1)</script>", "=1+1", "$x_1%", "[bold]", "../x", "two\nlines"]


@pytest.fixture(scope="module")
def hostile(client, tmp_path_factory):
    """A folder with a study file, its map and its store."""
    folder = tmp_path_factory.mktemp("hostile")
    places = {"x": range(6), "y": [0, 1] * 3, "population": 100, "cases": [30, 25, 3, 4, 2, 3]}
    pd.DataFrame({"id": NAMES} | places).to_csv(folder / "map.csv", index=False)
    lines = [f"name = {json.dumps(' '.join(NAMES))}", "replicates = 20", "null.replicates = 19"]
    lines += ["map.file = 'map.csv'", "cases.total = 60"]
    for name in map(json.dumps, NAMES):
        lines += [f"methods.{name} = {{}}"]
    everything = json.dumps("".join(NAMES))
    lines += [
        f"alternatives.{everything} = {{ regions = {json.dumps(NAMES[:3])}, relative_risk = 4 }}"
    ]
    (folder / "study.toml").write_text("\n".join(lines))
    study = scanlab.Study.from_file(folder / "study.toml")
    scanlab.run(study, folder / "s.zarr", client, progress=False)
    return folder


@pytest.fixture(scope="module")
def page(hostile):
    return write_report(scanlab.open(hostile / "s.zarr"), figures=hostile / "f", format="svg")


def test_tables_keep_names_as_text(cli, hostile):
    def table(format):
        return cli("table", hostile / "s.zarr", "power", "--format", format)[1]

    assert [row["method"] for row in json.loads(table("json"))[:6]] == NAMES
    methods = [row["method"] for row in csv.DictReader(io.StringIO(table("csv")))][:6]
    assert methods == ["'=1+1" if name == "=1+1" else name for name in NAMES]
    assert r"\$x\_1\%" in table("latex")
    assert not re.search(r"(?<!\\)[<$\[]", table("markdown"))
    assert len(table("text").splitlines()) == 1 + 6
    assert all(name in table("text") for name in [*NAMES[:5], r"two\nlines"])


def test_exported_ids_are_no_formulas_and_read_back(cli, hostile):
    assert cli("export", hostile / "s.zarr", "--out", "null.csv")[0] == 0
    assert ",'=1+1," in Path("null.csv").read_text()
    again = f"alternatives.again.datasets='{Path('null.csv').absolute()}'"
    assert cli("run", hostile / "study.toml", "--dry-run", "--set", again)[0] == 0


def test_paths_and_job_scripts_hold_none_of_them(cli, hostile, page):
    assert all(re.fullmatch(r"\w[\w.-]*", path.name) for path in hostile.rglob("*"))
    code, out, _ = cli("run", hostile / "study.toml", "--dry-run", "--cluster", "slurm")
    assert code == 0
    assert re.search(r"^Store: results/[\w.-]+\.zarr$", out, re.M)
    assert not any(name in out.partition("#!/")[2] for name in NAMES)


def test_pages_and_figures_show_them_literally(cli, hostile, page):
    assert "<script" not in page.read_text()
    assert "&lt;script&gt;alert(1)" in page.read_text()
    assert "$x_1%" in (hostile / "f" / "power.svg").read_text()
    assert cli("detect", hostile / "study.toml", "--figure", "map.svg")[0] == 0
    assert "<script" not in Path("map.svg").read_text()


@pytest.mark.slow
def test_the_report_opens_in_chromium_with_no_errors_and_no_requests(page):
    opened = opened_in_chromium(page)
    assert (opened.errors, opened.requests) == ([], [])
    assert opened.title.startswith(NAMES[0])
    assert len(opened.image_widths) >= 5
    assert all(opened.image_widths)


@pytest.mark.slow
def test_the_browser_check_notices_errors_and_requests(tmp_path):
    (tmp_path / "bad.html").write_text("<script>nothing()</script><img src='missing.png'>")
    opened = opened_in_chromium(tmp_path / "bad.html")
    assert any("nothing" in error for error in opened.errors)
    assert [url.rpartition("/")[2] for url in opened.requests] == ["missing.png"]
