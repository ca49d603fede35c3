"""What a reading may explain, and the calculations that stand beside the print."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import scanlab
from scanlab.bundled import bundled
from scanlab.papers import layout
from scanlab.papers.approximations import CALCULATIONS, ZoneTest
from scanlab.papers.exact_null import attained_level, largest_of_single_regions
from scanlab.papers.printed import PAPERS, Cap, Printed, PrintedTable, Reading, load_printed
from scanlab.papers.readings import Tried, allowed_by_chance, explained
from scanlab.papers.runs import NotRun, studies_of
from scanlab.papers.verdicts import ComparedTable, Estimate
from tests.helpers import Z, catalogue_map, run_here, small_study

RISKS = [1.4, 1.7, 2.0, 2.3, 2.6, 2.9]


def test_a_wrong_reading_explains_nothing_and_the_right_one_everything(tmp_path):
    """The paper is a run of ours whose cluster lacks a cell, with a seed of its own."""

    def power(name, seed, **cluster):
        hot = {"hot": {"centre": "15", "relative_risk": RISKS} | cluster}
        keys = {"replicates": 3000, "null": {"replicates": 9999}, "methods": {"scan": {}}}
        study = small_study(seed=seed, alternatives=hot, **keys)
        rows = run_here(study, tmp_path / f"{name}.zarr").table("power")
        return lambda row, _: Estimate.of(rows, relative_risk=float(row["risk"]))

    paper = power("paper", 1, regions=["14", "15", "16", "21"], centre=None)
    lines = [f"{risk}, {paper({'risk': risk}, '').value:.3f}" for risk in RISKS]
    table = PrintedTable(
        title="", labels=1, printed="\n".join(["risk, power", *lines]), replicates=3000
    )
    readings = {name: Reading(says="", tables=("power",)) for name in ("wrong", "right")}
    printed = Printed(
        citation="", quick=Cap(replicates=1, null=1), tables={"power": table}, readings=readings
    )
    stated = ComparedTable.of("power", table, power("stated", 2, size=9))
    wrong = Tried.of("wrong", printed, {"power": power("wrong", 2, size=1)})
    right = power("right", 2, regions=["14", "15", "16", "21"], centre=None)
    right = Tried.of("right", printed, {"power": right})
    assert stated.count("differs") > 2
    assert explained(stated, [wrong]) == stated
    assert "It does not count" in layout.outcome(wrong, [stated])
    judged = explained(stated, [wrong, right])
    assert (judged.count("differs"), judged.count("explained")) == (0, stated.count("differs"))
    assert {cell.explained_by for cell in judged.cells.values()} <= {"right", None}
    assert layout.scores([judged]).explained.item() == stated.count("differs")
    assert layout.differences([judged]).empty


def made_up(stated, under):
    """A table that prints 1 throughout, with our values as stated and under a reading."""
    lines = ["row, value", *(f"{place}, 1" for place in range(len(stated)))]
    table = PrintedTable(title="", labels=1, printed="\n".join(lines))
    printed = Printed(
        citation="",
        quick=Cap(replicates=1, null=1),
        tables={"t": table},
        readings={"r": Reading(says="", tables=("t",))},
    )

    def read(row, _):
        if (value := under[int(row["row"])]) is None:
            raise NotRun
        return Estimate(value)

    ours = ComparedTable.of("t", table, lambda row, _: Estimate(stated[int(row["row"])]))
    judged = explained(ours, [Tried.of("r", printed, {"t": read})])
    return [cell.verdict for cell in judged.cells.values()]


def test_a_reading_that_mends_some_values_and_spoils_others_explains_none():
    assert made_up([5, 5, 1, 1], [1, 1, 1, 5]) == ["differs", "differs", "agrees", "agrees"]


def test_a_reading_is_judged_on_what_it_was_run_for():
    assert made_up([5, 5, 1], [1, None, 1]) == ["explained", "differs", "agrees"]
    assert made_up([5], [None]) == ["differs"]


@pytest.mark.parametrize("values", [6, 32, 48, 198])
def test_a_true_reading_seldom_fails_by_chance(values):
    tries = 20_000
    differing = (abs(np.random.default_rng(values).normal(size=(tries, values))) > 3).sum(axis=1)
    error = math.sqrt(0.05 * 0.95 / tries)
    assert np.mean(differing > allowed_by_chance(values)) < 0.05 + Z * error
    assert np.mean(differing >= allowed_by_chance(values)) > 0.05 - Z * error


@pytest.mark.parametrize("paper", PAPERS)
def test_each_reading_has_studies_that_stand_for_the_papers_own(paper):
    readings, stated = load_printed(paper).readings, studies_of(paper, [])
    deep = [name.split("/") for name in bundled("studies") if name.count("/") == 2]
    assert {folder for own, folder, _ in deep if own == paper} == readings.keys()
    for name in readings:
        for stem, study in studies_of(f"{paper}/{name}", []).items():
            assert (study.seed, study.replicates) == (stated[stem].seed, stated[stem].replicates)
            assert study.name != stated[stem].name


def test_the_exact_null_is_that_of_every_data_set_listed():
    baseline, total = np.array([1.0, 2.5, 4.0, 7.0]), 14
    sets = np.array([c for c in itertools.product(range(total + 1), repeat=4) if sum(c) == total])
    chances = stats.multinomial.pmf(sets, total, baseline / baseline.sum())
    expected = total * baseline / baseline.sum()
    llrs = stats.binom.logpmf(sets, total, sets / total)
    llrs -= stats.binom.logpmf(sets, total, expected / total)
    largest = np.where((sets > expected) & (sets >= 2), llrs, 0).max(axis=1)
    null = largest_of_single_regions(baseline, total, 2)
    listed = [chances[largest <= value + 1e-9].sum() for value in null.values]
    np.testing.assert_allclose(null.at_most, listed, atol=1e-10)


def test_the_exact_level_of_gumbel_fits_is_the_simulated_one(tmp_path):
    map = catalogue_map("northeast")
    changes = {"null.replicates": 200_000, "alpha": [0.001, 0.05]}
    study = scanlab.Study.from_file("abrams-2010/one-county", overrides=changes)
    rows = run_here(study, tmp_path / "s.zarr").table("attained-alpha", fit_size=99)
    rows = rows[rows.distribution == "gumbel"]
    null = largest_of_single_regions(map.baseline, 600, 2)
    level, error = attained_level(null, 99, rows.alpha.to_numpy())
    assert (abs(rows.estimate - level) < Z * np.hypot(rows.mcse, error)).all()


def test_the_approximations_are_near_the_binomial_and_each_slip_is_another_calculation():
    test = ZoneTest(5000, np.array([0.05, 0.1]), np.array([8.0, 14.0]), 1.25)
    found = {name: calculate(test) for name, calculate in CALCULATIONS.items()}
    cases = np.arange(5001)[:, None]
    llr = stats.binom.logpmf(cases, 5000, cases / 5000) - stats.binom.logpmf(
        cases, 5000, test.share
    )
    significant = (llr >= test.critical_llr) & (cases > 5000 * test.share)
    chance = 1.25 * test.share / (1 + 0.25 * test.share)
    exact = (stats.binom.pmf(cases, 5000, chance) * significant).sum(axis=0)
    np.testing.assert_allclose(found["binomial, as stated"], exact)
    for name in (each for each in found if each.startswith(("normal", "Poisson, with the bin"))):
        np.testing.assert_allclose(found[name], exact, atol=0.025)
    assert len({each.tobytes() for each in found.values()}) == len(found)
