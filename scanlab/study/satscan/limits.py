"""What SaTScan does and scanlab does not. None of it is passed over in silence."""

import logging
import re

from scanlab.errors import InputError, listing
from scanlab.study.satscan.parameters import Parameters

log = logging.getLogger(__name__)

_SWITCHES = {
    "UseGridFile": "centres from a grid file",
    "UseNeighborsFile": "neighbours from a file",
    "UseLocationsNetworkFile": "distances along a network",
    "UseMaxCirclePopulationFileOption": "a bound from a second population",
    "IsotonicScan": "the isotonic scan",
    "UseReportOnlySmallerClusters": "a smaller bound on the clusters reported than on those tested",
}
_CHOICES = {
    "SpatialAdjustmentType": "a spatial adjustment",
    "MultipleCoordinatesType": "several points for one place",
    "SimulatedDataMethodType": "null data made in another way",
}
# These only add to SaTScan's output.
_EXTRAS = (
    "PerformStandardDrilldown",
    "PerformBernoulliDrilldown",
    "CalculateOliveira",
    "PerformPowerEvaluation",
)


def refuse_what_is_lacking(given: Parameters) -> None:
    if lacking := _lacking(given):
        causes = "; ".join(
            f"{key}={given.text(key)} asks for {what}" for key, what in lacking.items()
        )
        raise InputError(f"{causes}. scanlab cannot do that, and would give another answer.")
    if extras := [key for key in _EXTRAS if given.flag(key)]:
        log.warning("The clusters are found, but not what %s would add.", listing(extras))


def _lacking(given: Parameters) -> dict[str, str]:
    if given.whole("AnalysisType", 1) != 1:
        return {"AnalysisType": "an analysis over time, and not a purely spatial one (1)"}
    if given.whole("ModelType", 0) > 1:
        return {"ModelType": "another model than Poisson (0) or Bernoulli (1)"}
    lacking = {key: what for key, what in _SWITCHES.items() if given.flag(key)}
    lacking |= {key: what for key, what in _CHOICES.items() if given.whole(key, 0)}
    for key in given.keys:
        if re.fullmatch(r"(?i)(Case|Control|Population)File\d+", key) and given.text(key).strip():
            lacking[key] = "several data sets"
    if given.flag("UseAdjustmentsByRRFile"):
        lacking["UseAdjustmentsByRRFile"] = "an adjustment for known relative risks"
    for side, areas in (("High", (1, 3)), ("Low", (2, 3))):
        is_limited = given.whole("ScanAreas", 1) in areas and given.flag(f"RiskLimit{side}Clusters")
        if is_limited and given.number(f"RiskThreshold{side}Clusters", 1) != 1:
            lacking[f"RiskLimit{side}Clusters"] = "a limit on the relative risk"
    if given.whole("ScanAreas", 1) != 1 and given.whole("MinimumCasesInLowRateClusters", 0):
        lacking["MinimumCasesInLowRateClusters"] = "a least number of cases in a low cluster"
    if given.whole("MaxSpatialSizeInterpretation", 0) == 2:
        lacking["MaxSpatialSizeInterpretation"] = "a bound from a second population"
    is_iterative = given.flag("IterativeScan") or given.flag("SequentialScan")
    ranks = given.flag("ReportHierarchicalClusters", True) and not is_iterative
    if ranks and given.whole("CriteriaForReportingSecondaryClusters", 0):
        lacking["CriteriaForReportingSecondaryClusters"] = "clusters that may overlap"
    is_gini = given.flag("ReportGiniClusters") and not is_iterative
    if is_gini and given.whole("GiniIndexClusterReportingType", 0):
        lacking["GiniIndexClusterReportingType"] = "the clusters of every size, and not the best"
    return lacking
