"""The rule for verdicts, and each paper end to end at a tiny scale."""

import math
from pathlib import Path

import pandas as pd
import pytest

import scanlab
from scanlab.bundled import bundled
from scanlab.maps.catalogue import downloads
from scanlab.papers.printed import PAPERS, PrintedTable, load_printed
from scanlab.papers.public_sets import with_sets_at_hand
from scanlab.papers.verdicts import VERDICTS, Estimate, compare
from tests.helpers import Z, skip_without

# Cells that a tiny run is held to: (table, row, columns).
HELD = {
    "takahashi-tango-2006": [("table-3", 3, ["0 0", "1/s 0.5/s"])],
    "gangnon-clayton-2004": [("table-1", 13, ["scan", "penalized", "walr", "walrs"])],
    "gangnon-2012": [("leukaemia", 1, ["scan", "blass"]), ("bias-new-york", 0, ["quartile 4"])],
    "zhang-2010": [
        ("table-4", 6, ["mixed-urban-16", "rural-urban-1"]),
        ("table-1", 5, ["urban-4"]),
    ],
    "abrams-2010": [("table-2", 3, ["0.01", "0.05"])],
}


@pytest.fixture
def offline(monkeypatch):
    """The downloads that were asked for, all in vain."""
    asked = []

    def refuse(file, _):
        asked.append(file.name)
        raise scanlab.InputError("no network")

    monkeypatch.setattr(downloads, "_download", refuse)
    return asked


def table(**keys):
    return PrintedTable(title="", labels=1, printed="", **keys)


def test_the_error_joins_both_simulations_and_the_rounding():
    found = compare(table(replicates=1000, per=100), "45.5", Estimate(0.5, 0.01, 4000))
    assert found.error == pytest.approx(math.sqrt(1**2 + 2**2 + 0.1**2 / 12))
    assert (found.ours, found.verdict) == (50, "agrees")
    assert (
        compare(table(replicates=1000, per=100), "43.2", Estimate(0.5, 0.01, 4000)).verdict
        == "differs"
    )


def test_exact_values_are_held_to_the_rounding_and_a_count_of_none_has_an_error():
    assert [compare(table(), "0.87", Estimate(v)).verdict for v in (0.874, 0.88)] == [
        "agrees",
        "differs",
    ]
    never = compare(table(replicates=10_000, proportion=True), "0.010", Estimate(0, 0, 100))
    assert never.verdict == "agrees"
    assert compare(table(not_comparable="why"), "1", Estimate(1)).verdict == "not comparable"


@pytest.mark.parametrize(
    "arguments", [["zang-2010"], ["--out", "."], ["--max-replicates", 5], ["--max-replicates", 99]]
)
def test_bad_arguments_are_refused_and_a_readme_is_kept(cli, arguments):
    Path("README.md").write_text("mine")
    assert cli("reproduce", *arguments)[0] == 2
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_a_tiny_reproduction_runs_every_study_and_agrees_with_the_print(
    cli, client, paper, offline
):
    skip_without("northeast", "new-york", "wisconsin")
    most = 2000 if paper == "abrams-2010" else 99
    code, out, _ = cli(
        "reproduce", paper, "--max-replicates", most, "--scheduler", client.scheduler.address
    )
    assert code == 0
    folder = Path("results/papers-quick")
    studies = [name for name in bundled("studies") if name.startswith(f"{paper}/")]
    # A reading gives up after one failed download, and leaves out a study that has no set at hand.
    assert len(offline) <= sum("public" in name for name in load_printed(paper).readings)
    assert len(studies) - len(offline) <= len(list(folder.glob("stores/*.zarr"))) <= len(studies)
    page = (folder / paper / "README.md").read_text()
    assert ("not at hand" in page) == bool(offline)
    assert all(f"The reading {name}:" in page for name in load_printed(paper).readings)
    assert "explained" in pd.read_csv(folder / paper / "scores.csv")
    assert paper in (folder / "README.md").read_text()
    assert (
        (folder / f"{paper}.html").read_text().count("<img")
        == len(list(folder.glob("*/*.png")))
        > 0
    )
    for name, row, columns in HELD[paper]:
        cells = pd.read_csv(folder / paper / f"{name}.csv").iloc[row]
        assert (folder / paper / f"{name}.tex").exists()
        for column in columns:
            assert (
                abs(cells[f"{column} ours"] - cells[f"{column} printed"])
                < Z * cells[f"{column} se"]
            )
            assert str(cells[f"{column} printed"]) in out


@pytest.mark.long
def test_the_gallery_and_the_benchmark_join_the_scoreboard(cli, client, offline):
    skip_without("northeast")
    names = ["gallery"]
    if with_sets_at_hand(scanlab.Study.from_file("benchmark"), download=False)[1] == []:
        names.append("benchmark")
    assert cli("reproduce", *names, "--scheduler", client.scheduler.address)[0] == 0
    folder = Path("results/papers-quick")
    assert pd.read_csv(folder / "gallery" / "clinal.csv").estimate.max() > 0.9
    assert all(f"{name}/README.md" in (folder / "README.md").read_text() for name in names)


def test_the_readme_has_the_scoreboards_counts():
    root = Path(__file__).parents[2]
    scores = pd.concat(map(pd.read_csv, root.glob("results/*/scores.csv")))
    said = " ".join((root / "README.md").read_text("utf-8").split())
    agree, explained, differ, rest = scores[list(VERDICTS)].sum()
    assert f"{agree} agree, {explained} are explained, {differ} differ, and {rest} rest" in said
