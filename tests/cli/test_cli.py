import csv
import io
import json
import shutil
from pathlib import Path

import pytest

import scanlab
from scanlab.results.registry import MEASURES

STUDY = """
replicates = 50
[map]
name = "grid"
rows = 4
columns = 4
[cases]
total = 40
[null]
replicates = 99
[alternatives.A]
regions = ["1", "2"]
relative_risk = 3
[methods.circular]
"""
OVERLAPPING = """clusters = [
  {regions = ["1", "2"], relative_risk = 2},
  {centre = "2", size = 1, relative_risk = 2},
]"""


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        (
            "replicates = 50",
            "replicats = 50",
            "unknown key 'replicats'. Did you mean 'replicates'?",
        ),
        (
            "[methods.circular]",
            "[methods.c]\nmax_region = 3",
            "methods.c: unknown key 'max_region'",
        ),
        ("[methods.circular]", "[methods.c]\nwindow = 'flexibel'", "Did you mean 'flexible'?"),
        (
            "[methods.circular]",
            "[methods.c]\nwindow = 'flexible'",
            "methods.c: a flexible window needs",
        ),
        ("[methods.circular]", "[methods.c]\nmax_share = 0.01", "methods.c: no zone"),
        ("[methods.circular]", "", "methods: this key is required"),
        ('"2"]', '"99"]', "alternatives.A: region '99' is not on the map"),
        ('"2"]', '"1"]', "alternatives.A.regions: '1' is listed twice"),
        ("replicates = 50", "alpha = [0.05, 1]", "alpha: should be less than 1"),
        ("replicates = 50", "alpha = 0", "alpha: should be greater than 0"),
        ("replicates = 50", "alpha = 0.001", "Raise null.replicates to at least 999"),
        (
            "[methods.circular]",
            "[methods.w]\nstatistic = 'walr'",
            "needs a circular window with max_radius",
        ),
        (
            "[methods.circular]",
            "[methods.w]\nweights = 'equal'",
            "weights applies only to statistic",
        ),
        (
            "[methods.circular]",
            "[methods.w]\nstatistic = 'walr'\nweights = 'w.csv'",
            "w.csv: cannot be read",
        ),
        (
            "[methods.circular]",
            "[methods.g]\nstatistic = 'glass'\nsecondary = 'remove'",
            "GLASS is calibrated",
        ),
        (
            "[methods.circular]",
            "[methods.r]\nsecondary = 'refit'\nbuffer = 2",
            "buffer does not apply",
        ),
        ("total = 40", "total = 16001\nmodel = 'bernoulli'", "only 16,000 people are at risk"),
        ("total = 40", "rate = 0.5\nmodel = 'bernoulli'", "cannot exceed 1"),
        (
            '"grid"\nrows = 4\ncolumns = 4\n[cases]',
            '"tokyo"\n[cases]\nmodel = "bernoulli"',
            "only expected counts",
        ),
        ("replicates = 50", "replicates = true", "replicates: should be a number"),
        (
            "relative_risk = 3",
            "relative_risk = -1",
            "alternatives.A.relative_risk: should be greater",
        ),
        ("relative_risk = 3", "relative_risk = nan", "alternatives.A.relative_risk"),
        ('regions = ["1", "2"]\nrelative_risk = 3', OVERLAPPING, "overlap in region '2'"),
        ("total = 40", "total = 40\nrate = 0.1", "cases: give exactly one"),
        ("[cases]\ntotal = 40", "", "needs [cases]"),
        ('name = "grid"', 'name = "gird"', "map.name: 'gird' is not known"),
        ('name = "grid"\nrows = 4\ncolumns = 4', 'file = "gone.csv"', "gone.csv: cannot be read"),
        ("[null]", "[null", "is not valid TOML"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(cli, old, new, named):
    assert old in STUDY
    Path("bad.toml").write_text(STUDY.replace(old, new))
    code, out, err = cli("run", "bad.toml")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert "bad.toml" in err
    assert named in err
    assert [path.name for path in Path().iterdir()] == ["bad.toml"]


@pytest.mark.parametrize("out", ["thesis", "thesis/chapter.txt"])
def test_an_out_that_is_not_a_store_is_left_alone(cli, out):
    Path("s.toml").write_text(STUDY)
    Path("thesis").mkdir()
    Path("thesis/chapter.txt").write_text("precious")
    code, _, err = cli("run", "s.toml", "--out", out)
    assert code == 2
    assert f"{out}: exists, but is not a scanlab store" in err
    assert [path.read_text() for path in Path("thesis").iterdir()] == ["precious"]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["extended-power", "--w-minus", "0.1", "--w-plus", "0.2"], "w_plus (0.2) must not exceed"),
        (["extended-power", "--w-minus", "2"], "w_minus should be between 0 and 1"),
        (["extended-power", "--w-minus", "half"], "w_minus should be like"),
        (["power", "--w-minus", "0.1"], "w_minus does not apply to power"),
        (["power", "--alpha", "1.5"], "alpha should be between"),
        (["powr"], "Did you mean 'power'?"),
    ],
)
def test_bad_table_options_are_refused(cli, small_results, arguments, named):
    code, out, err = cli("table", small_results.store, *arguments)
    assert (code, out) == (2, "")
    assert named in err


@pytest.mark.parametrize("name", ["status", "table", "report"])
def test_a_missing_store_is_named_and_not_created(cli, name):
    assert cli(name, "gone.zarr")[::2] == (
        2,
        "Error: gone.zarr: no such store. `scanlab run` makes one.\n",
    )
    assert not list(Path().iterdir())


def test_run_prints_the_table_and_the_places_and_a_dry_run_only_counts(cli):
    Path("s.toml").write_text(STUDY)
    code, out, _ = cli("run", "s.toml", "--dry-run")
    assert code == 0
    assert "To do: 199 replicates in 3 tasks" in out
    assert "Disk needed" in out
    assert not Path("results").exists()

    code, out, err = cli("run", "s.toml", "--workers", 1)
    assert code == 0
    assert out.split()[:3] == ["alternative", "relative_risk", "cases"]
    assert out.endswith("Store:  results/s.zarr\nReport: results/s.html\n")
    assert "199 of 199 replicates" in err
    assert Path("results/s.html").exists()
    assert cli("status", "results/s.zarr")[0] == 0

    out = cli("run", "s.toml", "--dry-run", "--set", "null.replicates=199")[1]
    assert "Already done: 199 replicates\nTo do: 100 replicates in 1 tasks" in out


def test_help_lists_the_flags_that_the_measures_declare(cli):
    code, out, _ = cli("table", "--help")
    keys = {key for measure in MEASURES.values() for key in measure.Keys.model_fields}
    assert code == 0 and all(f"--{key.replace('_', '-')} " in out for key in keys)


@pytest.mark.parametrize("measure", sorted(MEASURES.keys() - {"risk-for-power"}))
def test_every_measure_prints_the_same_in_json_and_csv(cli, full_results, measure):
    options = {"cluster-power-map": ["--radius", 0.2, "--relative-risk", 3]}.get(measure, [])
    table = ["table", full_results.store, measure, *options, "--format"]
    rows = json.loads(cli(*table, "json")[1])
    text = cli(*table, "csv")[1]
    from_csv = [float(row["estimate"] or "nan") for row in csv.DictReader(io.StringIO(text))]
    assert rows
    assert {"estimate", "mcse", "replicates"} <= rows[0].keys()
    assert from_csv == pytest.approx(
        [float("nan") if row["estimate"] is None else row["estimate"] for row in rows],
        nan_ok=True,
        rel=0,
        abs=0,
    )


def test_power_rows_have_the_documented_columns(cli, small_results):
    rows = json.loads(cli("table", small_results.store, "power", "--format", "json")[1])
    columns = "alternative relative_risk cases method alpha estimate mcse replicates"
    assert list(rows[0]) == columns.split()
    assert rows[0]["estimate"] == small_results.power().estimate.values.flat[0]
    for format, start in [("markdown", "| alternative |"), ("latex", r"\begin{tabular}{lrrlrrrr}")]:
        assert cli("table", small_results.store, "power", "--format", format)[1].startswith(start)


def test_an_unfinished_store_says_so_and_counts_its_replicates(cli, client):
    Path("s.toml").write_text(STUDY)
    study = scanlab.Study.from_file("s.toml", overrides={"chunk_size": 20})
    scanlab.run(study, Path("s.zarr").absolute(), client, progress=False)
    next(Path("s.zarr/outcomes").glob("A-*/*/completion/c.0.1.0")).unlink()
    code, out, err = cli("table", "s.zarr", "power", "--format", "json")
    assert (code, json.loads(out)[0]["replicates"]) == (0, 30)
    assert "unfinished: 179 of 199" in err
    assert cli("status", "s.zarr")[0] == 1

    shutil.rmtree(next(Path("s.zarr/outcomes").glob("null-*")))
    row = json.loads(cli("table", "s.zarr", "power", "--format", "json")[1])[0]
    assert (row["estimate"], row["replicates"]) == (None, 0)
    assert cli("report", "s.zarr")[0] == 0
    assert "unfinished" in Path("s.html").read_text()


def test_new_writes_a_study_that_plans_and_never_overwrites(cli):
    assert cli("new", "mine")[:2] == (0, "mine.toml\n")
    assert "results/mine.zarr" in cli("run", "mine.toml", "--dry-run")[1]
    Path("mine.toml").write_text("edited")
    assert cli("new", "mine.toml")[0] == 2
    assert Path("mine.toml").read_text() == "edited"


def test_list_names_studies_maps_and_measures(cli):
    code, out, _ = cli("list")
    assert code == 0
    assert all(name in out for name in ("quickstart", "tokyo", "Nakaya", "extended-power"))
