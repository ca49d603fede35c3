"""SaTScan's parameter files. The clusters are those that SaTScan 10.3.2 gave for these inputs."""

import json
from pathlib import Path

import geopandas
import pytest

import scanlab
from scanlab import InputError
from scanlab.study.satscan.translation import study_keys

USUAL = {
    "CaseFile": r"C:\Users\me\Data\ILL.csv",
    "PopulationFile": "%EXTDATA%/in/people",
    "ControlFile": "well.txt",
    "CoordinatesFile": "/home/me/places.txt",
    "CaseFile-SourceDelimiter": ",",
    "CaseFile-SourceSkip": 1,
    "CaseFile-SourceFirstRowHeader": "y",
    "CaseFile-SourceFieldMap": "2,oneCount,4,1",
    "CoordinatesType": 0,
    "PrecisionCaseTimes": 3,
    "StartDate": "2005/1/1",
    "EndDate": "2006/12/31",
    "StudyPeriodCheckType": 1,
    "MonteCarloReps": 999,
}


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    """Thirty places, scattered or on a lattice, with two age groups and two censuses."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    ids = range(1, 31)
    x, y = [n * n * 37 % 101 / 20 for n in ids], [50 + n * n * n * 11 % 103 / 30 for n in ids]
    files = {
        "places.txt": [f"{n} {x[n - 1]} {y[n - 1]}" for n in ids],
        "globe.txt": [f"{n} {y[n - 1]} {x[n - 1]}" for n in ids],
        "lattice.txt": [f"{n} {n % 6} {n // 6}" for n in ids],
        "well.txt": [f"{n} {40 + n % 7} 2006/1/1" for n in ids],
        "in/people": [
            f"{n} {when} {300 + n * (step + len(age)) * 53 % 400} {age}"
            for n in ids
            for step, when in enumerate(["2005/3/1", "2008"])
            for age in ("young", "old")
            if n % 11 or not step
        ],
        "ill.csv": ["A list of cases", "age,place,note,day"]
        + [
            f'{"old" if k % 3 else "young"},{n},"a, b",0{5 + k % 5 // 2}/{1 + k % 12}/9'
            for n in ids
            for k in range(4 + n * n % 5 + 22 * (n % 7 == 3) + 9 * (n % 7 == 4))
        ],
    }
    for name, lines in files.items():
        Path(name).write_text("\n".join(lines) + "\n")
    points = geopandas.GeoSeries.from_xy(x, y, crs=4326)
    geopandas.GeoDataFrame({"id": ids}, geometry=points).to_file("points.shp")


def written(encoding="utf-8", **changes):
    lines = [f";a comment\n{key}={value}" for key, value in (USUAL | changes).items()]
    Path("run.prm").write_text("\n".join(["[Input]", *lines, ""]), encoding, newline="\r\n")
    return "run.prm"


def clusters(file):
    found = scanlab.detect(scanlab.Study.from_file(file), progress=False)[:3]
    return [
        (" ".join(sorted(row.regions, key=int)), pytest.approx(row.statistic, abs=2e-6))
        for row in found.itertuples()
    ]


GLOBE = {"CoordinatesType": 1, "CoordinatesFile": "globe.txt"}
SHAPES = {"CoordinatesFile": "points.shp", "CoordinatesFile-SourceType": 2}
SETTINGS = {
    "plain": {},
    "lattice": {"CoordinatesFile": "lattice.txt"},
    "bernoulli": {"ModelType": 1, "ScanAreas": 3, "MaxSpatialSizeInPopulationAtRisk": 20},
    "radius": GLOBE
    | {"UseDistanceFromCenterOption": "y", "MaxSpatialSizeInDistanceFromCenter": 60},
    "shapefile": GLOBE | SHAPES | {"CoordinatesFile-SourceFieldMap": "1,shapeX,shapeY"},
    "ellipses": {"SpatialWindowShapeType": 1, "NonCompactnessPenalty": 1},
    "iterative": {"IterativeScan": "y", "IterativeScanMaxIterations": 3},
    "least": {"MinimumCasesInHighRateClusters": 30},
}
SATSCANS = {
    "plain": [("4 9 10 17 18", 11.529838), ("3", 10.306496), ("24", 6.829188)],
    "lattice": [("3 4 5 10 11 17", 23.145428), ("18 24", 8.689153)],
    "bernoulli": [("4 9 10 17 18", 10.118004), ("3", 7.669129), ("8 15 20 21 26 30", 6.757611)],
    "radius": [("4 17 18", 11.830232), ("3", 10.306496), ("24", 6.829188)],
    "shapefile": [("2 3 4 7 8 9 10 12 13 17 18 25", 13.224681), ("24", 6.829188), ("11", 3.072202)],
    "ellipses": [("2 3 4 8 9 10 17 18", 17.976757), ("11", 3.072202), ("24 27", 2.535652)],
    "iterative": [("4 9 10 17 18", 11.529838), ("3", 13.260564), ("24", 10.937137)],
    "least": [("4 9 10 17 18", 11.529838), ("2 3", 5.268952), ("5 11 19 22 24 28", 1.046672)],
}


@pytest.mark.parametrize("name", SETTINGS)
def test_the_clusters_are_satscans(name):
    assert clusters(written(**SETTINGS[name])) == SATSCANS[name]


def test_a_file_may_be_saved_in_any_way():
    file = Path(written("utf-16"))
    file.write_text(file.read_text("utf-16").lower().replace("=", " = "), "utf-16")
    assert clusters(file) == SATSCANS["plain"]


@pytest.mark.parametrize(
    "key",
    [
        "AnalysisType=3",
        "ModelType=4",
        "UseGridFile=y",
        "UseNeighborsFile=y",
        "UseLocationsNetworkFile=y",
        "UseMaxCirclePopulationFileOption=y",
        "UseAdjustmentsByRRFile=y",
        "UseReportOnlySmallerClusters=y",
        "IsotonicScan=1",
        "MultipleCoordinatesType=1",
        "CriteriaForReportingSecondaryClusters=1",
        "CaseFile2=more.cas",
        "RiskLimitHighClusters=y",
        "MinimumCasesInLowRateClusters=3",
        "ScanAreas=7",
        "CaseFile=lost.cas",
        "CaseFile-SourceFieldMap=0,1",
        "UseTheForce=y",
    ],
)
def test_what_would_change_the_answer_is_refused_by_name(cli, key):
    name, value = key.split("=")
    changes = {"ScanAreas": 3, "RiskThresholdHighClusters": 2, name: value}
    code, _, errors = cli("detect", written(**changes))
    assert code == 2
    assert name in errors


def test_gini_clusters_are_marked():
    study = scanlab.Study.from_file(written(ReportGiniClusters="y"))
    found = scanlab.detect(study, progress=False)
    assert clusters("run.prm") == SATSCANS["plain"]
    assert found.gini.tolist() == [True, True, True, False]
    small = written(ReportGiniClusters="y", SpatialMaxima="2,5", ReportHierarchicalClusters="n")
    assert {len(ids) for ids in scanlab.detect(scanlab.Study.from_file(small)).regions} == {1}
    with pytest.raises(InputError, match="GiniIndexClusterReportingType=1 asks for"):
        clusters(written(ReportGiniClusters="y", GiniIndexClusterReportingType=1))


def test_what_is_switched_off_may_hold_anything():
    idle = [
        "GridFile",
        "EllipseShapes",
        "MaxSpatialSizeInDistanceFromCenter",
        "TimeTrendPercentage",
        "SpatialMaxima",
    ]
    file = written(**dict.fromkeys(idle, "?"))
    assert clusters(file) == SATSCANS["plain"]


def test_ids_with_no_place_are_refused_unless_the_file_allows_them(caplog):
    with Path("ill.csv").open("a") as file:
        file.write("old,99,,05/5/5\n")
    with pytest.raises(InputError, match="'99' is not on the map"):
        clusters(written())
    assert clusters(written(GeographicalCoordinatesCheckType=1)) == SATSCANS["plain"]
    assert "1 id with no place ('99'), with 1 case" in caplog.text


@pytest.mark.parametrize("name", ["plain", "bernoulli"])
def test_a_study_made_from_one_repeats_it_and_runs(cli, client, name):
    assert cli("new", "power/s.toml", "--from", written(**SETTINGS[name]))[0] == 0
    assert clusters("power/s.toml") == SATSCANS[name]
    study = scanlab.Study.from_file("power/s.toml", overrides={"replicates": 200})
    power = scanlab.run(study, "s.zarr", client, progress=False).table("power")
    observed = json.loads(cli("detect", "run.prm", "--format=json")[1])[0]
    assert set(power.cases) == {study.load_map().cases.sum()}
    assert power.estimate.iloc[-1] > 0.9
    assert observed["p_value"] == 0.001


def with_sections(text="", version="10.3.2", *, name="run.prm", encoding="utf-8", **changes):
    """Write the usual inputs under [Input], then the text, then the version if there is one."""
    elsewhere = {"StudyPeriodCheckType": None, "MonteCarloReps": None}
    keys = {key: value for key, value in (USUAL | elsewhere | changes).items() if value is not None}
    lines = ["[Input]", *(f"{key}={value}" for key, value in keys.items())]
    lines += ["[Output]", "ResultsFile=out.txt", *text.split("|")]
    if version:
        lines += ["[System]", f"Version={version}"]
    Path(name).write_text("\n".join(lines), encoding, newline="\r\n")
    return name


def method_of(file):
    (method,) = study_keys(Path(file))["methods"].values()
    return method


SIZE = "MaxSpatialSizeInPopulationAtRisk"
RELAXED = "[Data Checking]|StudyPeriodCheckType=1"


def test_a_key_applies_only_in_its_own_section(caplog):
    least = "MinimumCasesInHighRateClusters=30"
    assert clusters(with_sections(f"{RELAXED}|[Cluster Restrictions]|{least}")) == SATSCANS["least"]
    assert "NOT applied" not in caplog.text
    assert clusters(with_sections(f"{RELAXED}|[Analysis]|{least}")) == SATSCANS["plain"]
    assert f"NOT applied: '{least}'" in caplog.text
    assert "move it to [Cluster Restrictions]" in caplog.text


@pytest.mark.parametrize(
    ("text", "version", "share", "note"),
    [
        (f"[SPATIAL window]|{SIZE.lower()} = 5 ; per cent", "10.3.2", 0.05, ""),
        (f"[Spatial Window]|{SIZE}=5", None, 0.05, ""),
        (f"[Spatial Window]|{SIZE}=5|{SIZE}=9", "9.4.4", 0.05, f"takes the first, '{SIZE}=5'"),
        (f"[Spatial Window]|[Spatial Window]|{SIZE}=5", "9.4.4", 0.5, "only the first"),
        (f"[Spatial Windows]|{SIZE}=5", "10.3.2", 0.5, "move it to [Spatial Window]"),
        (f"[Spatial Window]|{SIZE} 5", "10.3.2", 0.5, "Key=value"),
        ("[Spatial Window]|MaxSpatialSizeInPopulation=5", None, 0.5, f"Did you mean '{SIZE}'"),
        (f"[Spatial Window]|{SIZE}=5", "6.1.3", 0.5, "from 7.0 on"),
        ("[Spatial Window]|MaxGeographicSize=5|MaxSpatialSizeInterpretation=0", "6.1.3", 0.05, ""),
        ("[Spatial Window]|MaxGeographicSize=5", "6.1.3", 0.5, "only with MaxSpatialSizeInterp"),
        ("[Spatial Window]|MaxGeographicSize=5", "7.0.3", 0.5, "up to 6.1"),
        ("[Analysis]|UseGridFile=y", "10.3.2", 0.5, "move it to [Input]"),
        ("[Analysis]|UseTheForce=y", "10.3.2", 0.5, "no such key"),
        ("[Analysis]|UseTheForce=n|TheForce=", "11.0.0", 0.5, "'UseTheForce=n'"),
        ("[Locations Network]|PurposeLocationsNetworkFile=1", "10.0.2", 0.5, ""),
        ("[Line List]|EventGroupKML=n|EventGroupByKML=", "10.1.3", 0.5, ""),
    ],
)
def test_a_line_is_applied_or_else_noted(caplog, text, version, share, note):
    assert method_of(with_sections(text, version))["max_share"] == share
    assert note in caplog.text
    assert ("NOT applied" in caplog.text) == bool(note)


@pytest.mark.parametrize(
    ("text", "version", "named"),
    [
        ("[Analysis]|UseTheForce=y", "10.4.0", "UseTheForce"),
        ("[Analysis]|TheForce=0", "10.3.3", "TheForce"),
        (f"[Window]|{SIZE}=5", "11.0.0", SIZE),
        ("[Isotonic Scan]|IsotonicScan=1", "7.0.3", "IsotonicScan"),
        ("[Non-Eucledian Neighbors]|UseNeighborsFile=y", "7.0.3", "UseNeighborsFile"),
        ("[Clusters Reported]|CriteriaForReportingSecondaryClusters=1", "9.1.1", "Criteria"),
        ("[Multiple Data Sets]|CaseFile2=more.cas", "10.1.0", "CaseFile2"),
        ("", "4.0.3", "Version"),
        ("", "new", "Version"),
    ],
)
def test_what_a_version_may_apply_and_we_lack_is_refused(text, version, named):
    with pytest.raises(InputError, match=named):
        method_of(with_sections(text, version))


def test_keys_mean_what_they_did_in_the_files_version():
    ellipses = "[Elliptic Scan]|NumberOfEllipses=5|NonCompactnessPenalty="
    for value, penalty in {"y": 1, "1": 1, "n": 0}.items():
        assert (
            method_of(with_sections(ellipses + value, "6.0.0"))["eccentricity_penalty"] == penalty
        )
    gini = "[Spatial Output]|ReportGiniClusters=y"
    assert method_of(with_sections(gini, "9.2.0"))["secondary"] == "gini"
    assert "secondary" not in method_of(with_sections(gini, "9.1.1"))
    for version, replicates in {"8.1.1": 9, "8.2.1": 999}.items():
        file = with_sections("[Analysis]|MonteCarloReps=9", version)
        assert study_keys(Path(file))["null"]["replicates"] == replicates


def test_missing_keys_have_satscans_defaults():
    def period(text="", **changes):
        file = with_sections(text, **{"StartDate": None, "EndDate": None} | changes)
        return study_keys(Path(file))["map"].get("period")

    assert method_of(with_sections("[Inference]|IterativeScan=y"))["max_clusters"] == 1
    assert period(PrecisionCaseTimes=0) == period(RELAXED) == ["2000/1/1", "2000/12/31"]
    assert period(StartDate="1990/1/1") == ["1990/1/1", "2000/12/31"]
    assert period() is None


def test_the_default_ellipses_are_scanned_with_a_note(caplog):
    method = method_of(with_sections("[Spatial Window]|SpatialWindowShapeType=1"))
    assert method["angles"] == [1, 4, 6, 9, 12, 15]
    assert "scans only circles" in caplog.text


def test_a_file_that_has_only_an_input_section_is_a_list_of_keys(caplog):
    method = method_of(written(IterativeScan="y", MaxGeographicSize=5, ScanArea=2))
    assert (method["max_clusters"], method["max_share"], method["direction"]) == (10, 0.05, "high")
    assert "applied wherever they stand" in caplog.text
    assert "Did you mean 'ScanAreas'" in caplog.text
    Path("run.prm").write_text("CaseFile=ill.csv\n")
    with pytest.raises(InputError, match=r"has no \[Input\] section"):
        method_of("run.prm")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("a.txt", "utf-8-sig"), ("a", "utf-16"), ("a.csv", "utf-16-be"), ("a.toml", "cp1252")],
)
def test_a_parameter_file_is_known_by_its_content(name, encoding):
    expected = scanlab.Study.from_file(with_sections(name="a.prm"))
    with_sections(name=name, encoding=encoding)
    assert scanlab.Study.from_file(name).to_dict() == expected.to_dict()
    assert scanlab.Study.from_file_or_map(name).to_dict() == expected.to_dict()


def test_a_study_is_made_from_a_parameter_file_of_any_name_and_from_no_other(cli):
    assert cli("new", "s.toml", "--from", with_sections(RELAXED, name="parameters.txt"))[0] == 0
    assert clusters("s.toml") == SATSCANS["plain"]
    code, _, errors = cli("new", "t.toml", "--from", "places.txt")
    assert code == 2
    assert "takes a SaTScan parameter file" in errors


@pytest.mark.parametrize(
    ("shapes", "angles", "secondary"),
    [
        ("1,3", "5,2", [("24", 6.829188), ("11", 3.072202)]),
        ("8,8", "4,2", [("24 27", 2.689465)]),
        ("8,8", "2,3", [("24 27", 2.689465)]),  # Either count alone gives other clusters.
    ],
)
def test_a_shape_of_ellipse_may_be_a_circle_or_repeated(shapes, angles, secondary):
    text = (
        f"{RELAXED}|[Spatial Window]|SpatialWindowShapeType=1|NonCompactnessPenalty=0|"
        f"[Elliptic Scan]|EllipseShapes={shapes}|EllipseAngles={angles}"
    )
    assert clusters(with_sections(text)) == [("2 3 4 9 10 17 18", 19.647785), *secondary]
