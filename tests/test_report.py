import base64
import io
import re

import numpy as np
import pytest
from matplotlib.image import imread

import scanlab
from scanlab.report.map_figures import ratio_maps
from scanlab.report.study_report import write_report
from tests.helpers import run, small_study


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
