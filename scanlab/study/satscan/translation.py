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
            most = max(given.whole(f"{scan}MaxIterations", 10), 1)
            method |= {"secondary": "remove", "max_clusters": min(most, 1000)}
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
    if all(period := [given.text("StartDate"), given.text("EndDate")]):
        keys["period"] = period
    elif any(period):
        raise given.wrong(
            "StartDate" if period[1] else "EndDate", "is needed, as the other is given"
        )
    if given.whole("GeographicalCoordinatesCheckType", 0, (0, 1)):
        keys["unknown_ids"] = "leave-out"
    keys |= {"sums": False} | ({} if is_bernoulli else {"censuses": "satscan"})
    layouts = {key: layout for key, name in files.items() if (layout := _layout(given, name))}
    return keys | ({"layout": layouts} if layouts else {})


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


def _window(given: Parameters) -> dict[str, Any]:
    share, radius = given.number("MaxSpatialSizeInPopulationAtRisk", 50), None
    if given.flag("UseDistanceFromCenterOption"):
        radius = given.number("MaxSpatialSizeInDistanceFromCenter", 1)
    if given.text("MaxGeographicSize"):  # before version 7
        size = given.number("MaxGeographicSize", 50)
        share, radius = (
            (50, size) if given.whole("MaxSpatialSizeInterpretation", 0) else (size, None)
        )
    if not 0 < share <= 100:
        raise given.wrong("MaxSpatialSizeInPopulationAtRisk", "should be a percentage")
    keys: dict[str, Any] = {"window": "circular", "max_share": share / 100, "share_of": "expected"}
    if radius is not None and given.whole("CoordinatesType", 1):
        # SaTScan bounds the chord, on a sphere of its own.
        radius = 2 * EARTH_RADIUS_KM * math.asin(min(radius / (2 * _SATSCANS_EARTH_KM), 1))
    keys |= {} if radius is None else {"max_radius": radius}
    if not (given.whole("SpatialWindowShapeType", 0, (0, 1)) or given.whole("NumberOfEllipses", 0)):
        return keys
    shapes = given.numbers("EllipseShapes", 1.5, 2, 3, 4, 5)
    angles = given.numbers("EllipseAngles", 4, 6, 9, 12, 15)
    if len(shapes) != len(angles):
        raise given.wrong("EllipseAngles", "should have a number for each of EllipseShapes")
    penalty = given.whole("NonCompactnessPenalty", 1, range(3)) / 2
    if given.text("DuczmalCompactnessCorrection"):  # before version 6.1
        penalty = float(given.flag("DuczmalCompactnessCorrection"))
    return keys | {
        "window": "elliptic",
        "shapes": [1, *shapes],
        "angles": [1, *map(int, angles)],
        "eccentricity_penalty": penalty,
    }
