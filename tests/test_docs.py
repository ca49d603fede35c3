"""The manual's examples run, and its lists are whole."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import scanlab
from scanlab.bundled import bundled
from scanlab.results.registry import MEASURES
from scanlab.schema import json_schema
from tests.helpers import Z, command, run, skip_without, skip_without_r

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").glob("*.md"))
GALLERY, DESIGN = ROOT / "docs" / "gallery.md", ROOT / "docs" / "architecture.md"


def blocks(page):
    """(language, the rest of the opening line, text)"""
    return re.findall(r"^```(\w+) ?(.*)\n((?s:.*?))^```$", page.read_text("utf-8"), re.M)


def keys_of(schema):
    tables = [schema, *schema["$defs"].values()]
    return {(table.get("title"), key) for table in tables for key in table.get("properties", ())}


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page) and page not in (GALLERY, DESIGN)],
    ids=lambda p: p.stem,
)
def test_the_examples_run(page, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    programs = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}
    for language, remark, text in blocks(page):
        if remark.startswith("file="):
            (tmp_path / remark.removeprefix("file=")).write_text(text, "utf-8")
        elif language == "toml":
            scanlab.Study(**{"map": {"name": "grid"}, "methods": {"a": {}}} | tomllib.loads(text))
        elif remark == "not-run":
            assert subprocess.run(["bash", "-nc", text]).returncode == 0
        elif language != "text":  # which shows output
            options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "text": True}
            done = subprocess.run([*programs[language], text], capture_output=True, **options)
            assert done.returncode == 0, done.stderr
            assert done.stdout


def test_the_gallery_shows_the_bundled_studies_and_they_are_short():
    folder, names = ROOT / "studies" / "gallery", set()
    for _, remark, text in blocks(GALLERY):
        kind, _, name = remark.partition("=")
        assert len(text.splitlines()) <= 20
        if kind == "file":
            assert text == (folder / name).read_text("utf-8")
        if kind == "figure" or name.endswith(".toml"):
            names.add(f"gallery/{name.removesuffix('.toml')}")
    assert len(names) == 7
    assert names == {name for name in bundled("studies") if name.startswith("gallery/")}


def test_the_readme_shows_the_study_of_its_power_map():
    (shown,) = [text for language, _, text in blocks(ROOT / "README.md") if language == "toml"]
    assert bundled("studies")["gallery/power-map"].read_text("utf-8").endswith(shown)


@pytest.mark.slow
def test_the_gallery_runs(client, tmp_path, monkeypatch):
    skip_without_r()
    monkeypatch.chdir(tmp_path)
    figures = runpy.run_path(str(GALLERY.with_suffix("") / "draw.py"))["figures"]
    assert [image[1:4] for _, image in figures(client, replicates=30)] == [b"PNG"] * 6


@pytest.mark.slow
def test_song_and_kulldorffs_rows_are_as_the_gallery_shows(client, tmp_path):
    skip_without("northeast")
    fewer = {"replicates": 500, "null.replicates": 3999}
    study = scanlab.Study.from_file("gallery/global-tests", overrides=fewer)
    power = run(study, tmp_path / "s.zarr", client).table("power")
    rows = re.findall(r"^\| [^|]+((?:\| [\d.]+ ){4})\|$", GALLERY.read_text("utf-8"), re.M)
    shown = np.array([row.replace("|", "").split() for row in rows], float)[:, ::2].T.ravel()
    # Where every trial rejects, the run's own error is 0.
    errors = np.maximum(power.mcse, np.sqrt(shown * (1 - shown) / 500).clip(min=1 / 500))
    assert (abs(power.estimate - shown) < Z * errors).all()


@pytest.mark.slow
def test_one_file_and_one_line_add_a_generator_a_statistic_or_a_measure(tmp_path):
    package = shutil.copytree(ROOT / "scanlab", tmp_path / "scanlab")
    for _, remark, text in blocks(DESIGN):
        (package / remark.removeprefix("file=")).write_text(text, "utf-8")
    for file, line in re.findall(r'In `(\S+)`:\s`(".*",)`', DESIGN.read_text("utf-8")):
        registry = (package / file).read_text("utf-8")
        (package / file).write_text(re.sub(r"(?m)^(?= *}(\.items.*)?$)", line, registry, count=1))
    (tmp_path / "s.toml").write_text(
        "replicates = 50\nnull.replicates = 99\nmap = { name = 'grid', rows = 4, columns = 4 }\n"
        "cases.total = 2000\nalternatives.east.trend = [0.01, 3]\n"
        "methods.d = { statistic = 'dispersion', exponent = [1, 2] }\n"
    )

    def output(*arguments):
        done = command(*arguments, cwd=tmp_path)
        return done.stdout + done.stderr * bool(done.returncode)

    rows = json.loads(output("run", "s.toml", "--workers", 1, "--format", "json"))
    assert [(row["trend"], row["exponent"], row["estimate"] > 0.5) for row in rows] == [
        (trend, exponent, trend == 3) for trend in (0.01, 3) for exponent in (1, 2)
    ]
    large = json.loads(output("table", "results/s.zarr", "large", "--least", 2, "--format", "json"))
    assert [row["estimate"] for row in large] == [None] * 4
    assert output("check", "s.toml").count("passes") == 3
    assert {"trend", "dispersion", "large"} <= set(output("list").split())
    assert "only to statistic 'dispersion'" in output(
        "run", "s.toml", "--set", "methods.c.exponent=1"
    )


def test_the_schema_is_current_and_accepts_every_bundled_study():
    schema = json.loads((ROOT / "docs" / "study.schema.json").read_text("utf-8"))
    assert keys_of(schema) == keys_of(json_schema(scanlab.Study))
    validator = jsonschema.Draft202012Validator(schema)
    for path in bundled("studies").values():
        keys = tomllib.loads(path.read_text("utf-8"))
        validator.validate(keys)
    assert not validator.is_valid(keys | {"replicats": 5})
    assert not validator.is_valid(keys | {"alpha": 2})


def test_every_key_has_a_description_for_editors():
    for schema in (
        json_schema(scanlab.Study),
        json.loads((ROOT / "docs" / "study.schema.json").read_text("utf-8")),
    ):
        tables = [schema, *schema["$defs"].values()]
        keys = [each for table in tables for each in table.get("properties", {}).items()]
        assert len(keys) > 128
        assert [key for key, about in keys if not about.get("description", "").endswith(".")] == []


def test_every_key_and_measure_is_documented():
    keys = {key for _, key in keys_of(json_schema(scanlab.Study))}
    reference = (ROOT / "docs" / "study-file.md").read_text("utf-8")
    assert [key for key in keys if not re.search(rf"`\[?{key}[`.\]]", reference)] == []
    measures = (ROOT / "docs" / "measures.md").read_text("utf-8")
    assert [name for name in MEASURES if f"`{name}`" not in measures] == []


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
