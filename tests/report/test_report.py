import base64
import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import scanlab
from scanlab.report.map_figures import ratio_maps
from scanlab.report.study_report import write_report
from scanlab.report.style import house_style, rendered, series_style
from scanlab.results.registry import MEASURES
from tests.helpers import run, run_here, small_study, the_rest_long, wide_study


def test_the_report_is_one_offline_page_with_every_figure(small_results, tmp_path):
    page = write_report(
        small_results, tmp_path / "r.html", figures=tmp_path / "f", format="svg"
    ).read_text()
    pictures = re.findall(r'src="data:image/png;base64,([^"]+)"', page)
    assert all(imread(io.BytesIO(base64.b64decode(picture))).std() > 0.02 for picture in pictures)
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    names = ["detection-maps", "distribution-1-hot", "map", "power", "profiles"]
    assert sorted(path.stem for path in (tmp_path / "f").glob("*.svg")) == names
    assert len(pictures) == len(names)
    assert f"{small_results.power().estimate.values.flat[0]:.3f}" in page


def test_detection_maps_show_the_log_ratio_to_the_geometric_mean():
    map = scanlab.Map(
        ids=tuple("abcd"), x=np.arange(4.0), y=np.array([0, 1, 0, 1.0]), population=np.ones(4)
    )
    figure = ratio_maps(map, {"method": np.array([0.01, 0.04, 0.16, 0])})
    shown = figure.axes[0].collections[0].get_array()
    assert shown.filled(np.nan) == pytest.approx([-2, 0, 2, np.nan], nan_ok=True)


@pytest.mark.parametrize("changes", [{"alternatives": {}}, {"cases": {"total": [0, 50]}}])
def test_unusual_studies_have_reports(client, tmp_path, changes):
    results = run(small_study(**changes), tmp_path / "s.zarr", client)
    page = write_report(results).read_text()
    assert "Type I error" in page
    assert ("Extended power" in page) == ("cases" in changes)


@pytest.mark.slow
def test_a_wide_report_leads_with_maps_and_holds_its_tables_as_csv(wide_results, tmp_path):
    page = wide_results.report(tmp_path / "r.html", figures=tmp_path / "f").read_text()
    assert re.search('<img alt="(.*?)"|<table', page)[1].endswith("centred on each region.")
    names = {path.stem for path in (tmp_path / "f").iterdir()}
    assert names >= {"power-map", "difference-map", "differences", "power-size", "power-max_share"}
    assert max(table.count("<tr>") for table in page.split("<table>")) <= 41
    wholes = dict(re.findall(r'download="(.*?).csv" href="data:text/csv;base64,(.*?)"', page))
    for measure in ("power", "comparison"):
        whole = pd.read_csv(io.BytesIO(base64.b64decode(wholes[measure])))
        assert whole.estimate.tolist() == pytest.approx(
            wide_results.table(measure).estimate.tolist()
        )


def test_maps_show_each_centres_power_and_difference(wide_results):
    where = {"size": 3, "relative_risk": 2}
    rows = wide_results.table("power", where=where)
    first, last = (rows[rows.max_share == 0.2].estimate, rows[rows.method == "flexible"].estimate)
    panels = wide_results.plot("power", where=where).axes
    assert [axes.get_title() for axes in panels[2:4]] == ["circular, max_share 0.5", "flexible"]
    assert panels[0].collections[0].get_array().tolist() == first.tolist()
    (difference,) = wide_results.plot("comparison", where=where).axes[0].collections
    assert difference.get_array().tolist() == pytest.approx(first.values - last.values)


def test_a_swept_key_is_an_axis_and_centres_are_averaged(wide_results):
    where = {"size": 3, "relative_risk": 2}
    (axes,) = wide_results.plot("power", x="max_share", where=where).axes
    (line,) = (line for line in axes.lines if line.get_gid())
    means = wide_results.table("power", where=where | {"method": "circular"}, over="centre")
    assert line.get_xydata().tolist() == means[["max_share", "estimate"]].values.tolist()
    assert axes.get_ylabel() == "Power, mean over centre"


@pytest.mark.parametrize("count", [7, 8, 12, 13, 40])
def test_no_two_methods_share_a_colour(count):
    assert len({series_style(index, count)["color"] for index in range(count)}) == count


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["clusters", *sorted(MEASURES)])
def test_every_measure_has_a_figure(wide_results, full_results, measure):
    options = {"cluster-power-map": {"radius": 1.2, "relative_risk": 3}}.get(measure, {})
    options |= {"attained-alpha-fits": {"fits": 5}}.get(measure, {})
    special = measure.startswith(("gumbel", "posterior"))
    for results in [wide_results] * (not special) + [full_results] * (measure != "risk-for-power"):
        with house_style():
            picture = rendered(results.plot(measure, **options), "png")
        assert imread(io.BytesIO(picture)).std() > 0.02


def any_study(rng):
    """Sweeps of every kind beside what is not swept, in any numbers."""

    def some(values):
        count = rng.integers(len(values) + 1)
        return [values[n] for n in rng.permutation(len(values))[:count]] or values[0]

    def alternative():
        keys = [{"centres": "all"}, {"centres": ["2", "7"]}, {"centres": ["3"]}, {"centre": "5"}]
        keys = keys[rng.integers(4)]
        keys |= {"size": some([1, 2])} if rng.random() < 0.6 else {"radius": some([0, 0.34])}
        solved = rng.random() < 0.3
        return keys | {
            "local_power" if solved else "relative_risk": some([0.6, 0.9] if solved else [2, 3])
        }

    methods = {f"m{n}": {"max_regions": 1 + n % 9} for n in range(rng.choice([0, 1, 4, 17]))}
    methods["c"] = {"max_share": some([0.2, 0.3, 0.4, 0.5]), "direction": some(["high", "both"])}
    if rng.random() < 0.3:
        methods["two"] = {"max_clusters": some([2, 1])}
    return small_study(
        map={"name": "grid", "rows": 3, "columns": 3},
        cases={"total": some([60, 90])},
        alpha=some([0.05, 0.2]),
        replicates=15,
        null={"replicates": 39},
        alternatives={f"a{n}": alternative() for n in range(rng.choice([0, 1, 2, 8]))},
        methods=methods,
    )


@pytest.mark.parametrize("seed", the_rest_long(range(40)))
@pytest.mark.slow
def test_any_study_has_a_report_with_short_tables(tmp_path, seed):
    results = run_here(any_study(np.random.default_rng(seed)), tmp_path / "s.zarr")
    assert max(table.count("<tr>") for table in results.report().read_text().split("<table>")) <= 41


def test_methods_that_share_no_scenario_are_not_compared(tmp_path):
    for centres, shares in ((["a", "c"], [0.2, 0.3]), (["d", "e"], [0.5])):
        alternatives = {"all": {"centres": centres, "size": 2, "relative_risk": 3}}
        study = wide_study(alternatives=alternatives, methods={"c": {"max_share": shares}})
        results = run_here(study, tmp_path / "s.zarr")
    assert results.table("comparison").centre.tolist() == ["a", "c"]
    assert (
        "max_share 0.2  minus  c, max_share 0.3" in results.plot("comparison").axes[-1].get_xlabel()
    )
