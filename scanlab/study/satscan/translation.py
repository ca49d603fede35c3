"""The keys of the study that gives a parameter file's analysis."""

import logging
import math
from pathlib import Path
from typing import Any

from scanlab.errors import about
from scanlab.maps.distances import EARTH_RADIUS_KM
from scanlab.methods.statistics.scan import GINI_SHARES
from scanlab.study.satscan.limits import refuse_what_is_lacking
from scanlab.study.satscan.parameters import Parameters

log = logging.getLogger(__name__)

_SATSCANS_EARTH_KM = 6367
_USUAL_PERIOD = {"StartDate": "2000/1/1", "EndDate": "2000/12/31"}
_WORDS = ("oneCount", "generatedId", "unspecifiedPopDate", "shapeX", "shapeY", "")


def study_keys(path: Path) -> dict[str, Any]:
    """Its paths are from the file's folder."""
    with about(path):
        refuse_what_is_lacking(given := Parameters(path))
        is_bernoulli, replicates = (
            given.whole("ModelType", 0) == 1,
            given.whole("MonteCarloReps", 999),
        )
        if not replicates:
            log.warning(
                "MonteCarloReps=0 asks for no p-values. They are given, from 999 replicates."
            )
        replicates, alpha = replicates or 999, 0.05
        method = _window(given) | {
            "direction": ("high", "low", "both")[given.whole("ScanAreas", 1, (1, 2, 3)) - 1],
            "min_cases": given.whole("MinimumCasesInHighRateClusters", 2),
            "conventions": "satscan",
        }
        if given.whole("PValueReportType", 0, range(4)) == 3:
            method["p_value"] = "gumbel"
        if scan := next(filter(given.flag, ("IterativeScan", "SequentialScan")), None):
            method |= {"secondary": "remove", "max_clusters": _iterations(given, scan)}
            alpha = min(given.number(f"{scan}MaxPValue", 0.05), 1 - 1e-9)
            if given.flag("ReportGiniClusters"):
                log.warning("ReportGiniClusters=y does not apply to the iterative scan.")
        elif given.flag("ReportGiniClusters"):
            method |= _gini(given)
            alpha = min(given.number("GiniIndexClustersPValueCutOff", 0.05), 1 - 1e-9)
        elif not given.flag("ReportHierarchicalClusters", True):
            method["max_clusters"] = 1
        return {
            "name": path.stem,
            "alpha": alpha if "p_value" in method and alpha else max(alpha, 1 / (replicates + 1)),
            "map": _map(given, is_bernoulli),
            "cases": {"model": "bernoulli" if is_bernoulli else "poisson"},
            "null": {"replicates": replicates},
            "methods": {method["window"]: method},
        }


def _iterations(given: Parameters, scan: str) -> int:
    """Return the most clusters that the iterative scan may find. SaTScan always finds the first."""
    key = f"{scan}MaxIterations"
    if given.version and not given.text(key):
        log.warning("%s is not given, so the scan stops after one cluster, as SaTScan's does.", key)
        return 1
    return min(max(given.whole(key, 10), 1), 1000)


def _gini(given: Parameters) -> dict[str, Any]:
    keys = {"secondary": "gini", "hierarchical": given.flag("ReportHierarchicalClusters", True)}
    shares = sorted({each / 100 for each in given.numbers("SpatialMaxima")})
    if not all(0 < share <= 1 for share in shares):
        raise given.wrong("SpatialMaxima", "should be percentages")
    return keys | ({"gini_shares": shares} if shares and tuple(shares) != GINI_SHARES else {})


def _map(given: Parameters, is_bernoulli: bool) -> dict[str, Any]:
    files = {"file": "CoordinatesFile", "case_file": "CaseFile"}
    files |= (
        {"control_file": "ControlFile"} if is_bernoulli else {"population_file": "PopulationFile"}
    )
    keys: dict[str, Any] = {key: given.file(name).as_posix() for key, name in files.items()}
    keys["coordinates"] = "latlong" if given.whole("CoordinatesType", 1, (0, 1)) else "cartesian"
    if given.text("PrecisionCaseTimes"):
        precision = given.whole("PrecisionCaseTimes", 0, range(5))
        keys["dates"] = {0: "none", 4: "generic"}.get(precision, "calendar")
    if period := _period(given):
        keys["period"] = period
    if given.whole("GeographicalCoordinatesCheckType", 0, (0, 1)):
        keys["unknown_ids"] = "leave-out"
    keys |= {"sums": False} | ({} if is_bernoulli else {"censuses": "satscan"})
    layouts = {key: layout for key, name in files.items() if (layout := _layout(given, name))}
    return keys | ({"layout": layouts} if layouts else {})


def _period(given: Parameters) -> list[str] | None:
    """Return the first and last days of the study period, or None to take them from the cases."""
    missing = [key for key in _USUAL_PERIOD if not given.text(key)]
    if given.version is None:
        if len(missing) == 1:
            raise given.wrong(missing[0], "is needed, as the other is given")
        if missing:
            return None
    elif len(missing) == 2:
        is_dated = given.whole("PrecisionCaseTimes", 1) != 0
        if is_dated and not given.whole("StudyPeriodCheckType", 0):
            # SaTScan stops unless every case is in its default year, and then the cases give that.
            return None
    for key in missing:
        log.warning("%s is not given, so it is SaTScan's default, %s.", key, _USUAL_PERIOD[key])
    return [given.text(key) or usual for key, usual in _USUAL_PERIOD.items()]


def _layout(given: Parameters, file: str) -> dict[str, Any]:
    if not any(key.casefold().startswith(f"{file}-Source".casefold()) for key in given.keys):
        return {}
    kind = given.whole(f"{file}-SourceType", 0, range(3))
    layout: dict[str, Any] = {"format": ("text", "dbase", "shapefile")[kind]}
    if not kind:
        for key, name, usual in (("delimiter", "Delimiter", " "), ("quote", "Grouper", '"')):
            layout[key] = given.text(f"{file}-Source{name}").replace("\\t", "\t") or usual
            if len(layout[key]) != 1:
                raise given.wrong(f"{file}-Source{name}", "should be one character")
        header = given.flag(f"{file}-SourceFirstRowHeader")
        layout["skip"] = given.whole(f"{file}-SourceSkip", 0) + header
    words = {word.casefold(): word for word in _WORDS}
    if mapped := given.text(f"{file}-SourceFieldMap").strip():
        fields = [each.strip(' "').casefold() for each in mapped.split(",")]
        if not all(each in words or (each.isdecimal() and int(each)) for each in fields):
            raise given.wrong(
                f"{file}-SourceFieldMap", "should be columns from 1, or words like oneCount"
            )
        layout["fields"] = [words[each] if each in words else int(each) for each in fields]
    elif given.text(f"{file}-SourceLinelistFieldMap"):
        raise given.wrong(f"{file}-SourceLinelistFieldMap", f"needs {file}-SourceFieldMap too")
    return layout


def _bounds(given: Parameters) -> tuple[float, float | None]:
    """Return the largest percentage of the population in a window, and its largest radius."""
    # Before version 7 there was one size, and another key said what it measured.
    has_size = given.text("MaxGeographicSize")
    has_meaning = given.text("MaxSpatialSizeInterpretation")
    is_applied = has_size if given.version is None else has_meaning
    if is_applied:
        size = given.number("MaxGeographicSize", 50)
        return (50, size) if given.whole("MaxSpatialSizeInterpretation", 0) else (size, None)
    if has_size:
        log.warning(
            "MaxGeographicSize is ignored, and NOT applied: SaTScan reads it only with "
            "MaxSpatialSizeInterpretation, in [Spatial Window]."
        )
    share = given.number("MaxSpatialSizeInPopulationAtRisk", 50)
    if given.flag("UseDistanceFromCenterOption"):
        return share, given.number("MaxSpatialSizeInDistanceFromCenter", 1)
    return share, None


def _window(given: Parameters) -> dict[str, Any]:
    share, radius = _bounds(given)
    if not 0 < share <= 100:
        raise given.wrong("MaxSpatialSizeInPopulationAtRisk", "should be a percentage")
    keys: dict[str, Any] = {"window": "circular", "max_share": share / 100, "share_of": "expected"}
    if radius is not None and given.whole("CoordinatesType", 1):
        # SaTScan bounds the chord, on a sphere of its own.
        radius = 2 * EARTH_RADIUS_KM * math.asin(min(radius / (2 * _SATSCANS_EARTH_KM), 1))
    keys |= {} if radius is None else {"max_radius": radius}
    if not (given.whole("SpatialWindowShapeType", 0, (0, 1)) or given.whole("NumberOfEllipses", 0)):
        return keys
    angles = _angles_by_shape(given)
    return keys | {
        "window": "elliptic",
        "shapes": list(angles),
        "angles": list(angles.values()),
        "eccentricity_penalty": _penalty(given),
    }


def _angles_by_shape(given: Parameters) -> dict[float, int]:
    """Return the number of angles for each shape of ellipse. The circle is always among them."""
    shapes = given.numbers("EllipseShapes", 1.5, 2, 3, 4, 5)
    counts = given.numbers("EllipseAngles", 4, 6, 9, 12, 15)
    if len(shapes) != len(counts):
        raise given.wrong("EllipseAngles", "should have a number for each of EllipseShapes")
    if not all(1 <= shape < math.inf for shape in shapes):
        raise given.wrong("EllipseShapes", "should be numbers of 1 or more")
    if not all(1 <= count < math.inf for count in counts):
        raise given.wrong("EllipseAngles", "should be numbers of 1 or more")
    if given.version and not given.text("EllipseAngles"):
        log.warning(
            "EllipseAngles is not given, so SaTScan's default angles are scanned. SaTScan 10.3.2 "
            "itself lists them but then scans only circles, so its clusters may differ."
        )
    angles: dict[float, int] = {1: 1}
    for shape, count in zip(shapes, map(int, counts), strict=True):
        if shape == 1:
            continue  # A circle is the same at every angle.
        # Angles are evenly spaced, so those of one count include those of any count that divides
        # it. Otherwise a repeated shape needs both. A study lists a shape only once, so the second
        # becomes the next floating-point number.
        while shape in angles and angles[shape] % count and count % angles[shape]:
            shape = math.nextafter(shape, math.inf)
        angles[shape] = max(count, angles.get(shape, 1))
    return angles


def _penalty(given: Parameters) -> float:
    """Return the exponent of the penalty on long ellipses. Before version 6.1 it was y or n."""
    if given.text("DuczmalCompactnessCorrection"):
        return float(given.flag("DuczmalCompactnessCorrection"))
    if given.is_older_than(6, 1) and given.text("NonCompactnessPenalty"):
        return float(given.flag("NonCompactnessPenalty"))
    return given.whole("NonCompactnessPenalty", 1, range(3)) / 2
