"""Applies a study's methods to the map's observed cases."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from scanlab.arrays import Bools, Floats
from scanlab.errors import InputError, MethodError, suggest
from scanlab.measures import p_values
from scanlab.methods.protocol.method import Method
from scanlab.methods.secondary.gini import Gini
from scanlab.methods.secondary.ranking import Finding, Ranker
from scanlab.methods.secondary.sequential import fitted_risk
from scanlab.methods.statistics.scan import Scan
from scanlab.results.calibration_error import of_p_values
from scanlab.results.evidence import Evidence
from scanlab.store.ledger import Entry
from scanlab.study.columns import method_labels
from scanlab.study.method_record import MethodRecord
from scanlab.study.plan import Plan, build_method
from scanlab.study.resolution import MOST_CLUSTERS
from scanlab.study.study import Study

log = logging.getLogger(__name__)

_MOST_ZONES = 1000


@dataclass(frozen=True)
class Test:
    """One method, with its finished null unless it decides for itself."""

    record: MethodRecord
    method: Method
    counts: Floats
    study: Study
    null: tuple[Evidence, Entry] | None

    def p_values(self, statistics: Floats, zones: Sequence[Bools] = ()) -> tuple[Floats, Floats]:
        """And their standard errors, which are whole if the statistics' `zones` are given.

        A statistic of -inf, for no cluster, has p = 1.
        """
        if self.null is None:
            return statistics * np.nan, statistics * np.nan
        evidence, null = self.null
        gumbel = self.method.setting.options.p_value == "gumbel"
        rule = p_values.from_gumbel if gumbel else p_values.monte_carlo
        p, errors = rule(statistics, lambda: evidence.statistics(null))
        if zones and null.series.calibrated_at is not None:
            variance = of_p_values(evidence, null, statistics, np.array(zones), rule)
            errors = np.sqrt(errors**2 + variance)
        return p, errors

    @cached_property
    def findings(self) -> list[tuple[Finding, float, float]]:
        """With p-values and their errors. A sequential search ends where significance does."""
        options = self.method.setting.options
        most = options.max_clusters or (MOST_CLUSTERS if self.method.ranks_itself else 1)
        if options.secondary == "gini":
            tested = self._against_the_null(self._by_gini())
            return (tested[:1] + [each for each in tested[1:] if each[1] < 1])[:most]
        found = Ranker(self.method).findings(self.counts, self.study.seed, most)
        if not options.is_nested:
            try:
                tested = self._against_the_null(list(found))
            except MethodError as error:
                raise MethodError(f"method {self.record.label!r}: {error}") from None
            return tested[:1] + [t for t in tested[1:] if not (options.as_satscan and t[1] == 1)]
        tested = self._against_the_null([first] if (first := next(found, None)) else [])
        while tested and tested[-1][1] <= max(self.study.alpha) and (later := next(found, None)):
            spread = p_values.binomial_error(
                np.array(later.p_value), options.nested_replicates or 1
            )
            tested.append(
                (later, later.p_value, math.nan if options.p_value == "gumbel" else float(spread))
            )
        return tested

    def _by_gini(self) -> list[Finding]:
        alpha = max(self.study.alpha) * (1 + 1e-12)
        choice = Gini(self.method).choose(self.counts, lambda s: self.p_values(s)[0] <= alpha)
        if choice.share:
            log.info(
                f"{self.record.label}: the Gini coefficient is largest, at "
                f"{choice.coefficient:.6f}, with zones up to {100 * choice.share:g}%."
            )
        marked = zip(choice.clusters, choice.is_gini, strict=True)
        return [Finding(each, self.method, self.counts, is_gini=mark) for each, mark in marked]

    def _against_the_null(self, found: list[Finding]) -> list[tuple[Finding, float, float]]:
        statistics = np.array([each.cluster.statistic for each in found])
        p, errors = self.p_values(statistics, [each.cluster.members for each in found])
        return list(zip(found, p.tolist(), errors.tolist(), strict=True))


def _described(method: Method, counts: Floats, members: Any) -> dict[str, Any]:
    """A set of regions in the data. Its risk is against the rest of the map, or a known total."""
    setting, total = method.setting, math.fsum(counts)
    observed = math.fsum(counts[members])
    mean = method.known_total or total
    expected = mean * math.fsum(setting.baseline[members]) / math.fsum(setting.baseline)
    with np.errstate(divide="ignore", invalid="ignore"):
        if method.known_total:
            risk = np.float64(observed) / expected
            llr = (observed * np.log(risk) if observed else 0) + expected - observed
        else:
            risk = np.float64(observed * (total - expected)) / (expected * (total - observed))
            llr = setting.llr_of(members, counts)
    return {
        "regions": setting.map.ids_at(np.flatnonzero(members)),
        "observed": observed,
        "expected": expected,
        "relative_risk": float(risk),
        "llr": float(llr),
    }


def clusters(test: Test) -> Iterator[dict[str, Any]]:
    findings, map = test.findings, test.method.setting.map
    options = test.method.setting.options
    unmarked = {"gini": False} if options.secondary == "gini" else {}
    for rank, ((cluster, method, counts, *_, is_gini), p, error) in enumerate(findings, 1):
        tested = {"statistic": cluster.statistic, "p_value": p, "mcse": error}
        described = _described(method, counts, cluster.members)
        if not method.locates or (p != 1 and not cluster.members.any()):  # a global test
            described |= dict.fromkeys(("observed", "expected", "llr"), math.nan)
        yield (
            {"rank": rank}
            | described
            | tested
            | {"centre": None if cluster.centre is None else map.ids[cluster.centre]}
            | dict.fromkeys(unmarked, is_gini)
        )
    if not findings:
        nothing = _described(test.method, test.counts, np.zeros(len(map), bool))
        p, error = (1.0, 0.0) if test.null else (math.nan, math.nan)
        tested = {"statistic": test.method.no_cluster, "p_value": p, "mcse": error}
        yield {"rank": 1} | nothing | tested | {"centre": None} | unmarked


def regions(test: Test) -> Iterator[dict[str, Any]]:
    """Each cluster's membership and fitted risk, region by region.

    `p_value` is that of the best zone through the region, where the method scores zones.
    """
    map = test.method.setting.map
    p = np.full(len(map), np.nan)
    if isinstance(test.method, Scan):
        p = test.p_values(test.method.best_through(test.counts))[0]
    for rank, ((cluster, method, counts, *_), _, _) in enumerate(test.findings, 1):
        membership = cluster.members * 1.0 if cluster.membership is None else cluster.membership
        baseline = method.setting.baseline
        risk = fitted_risk(cluster, counts, baseline)
        if method.setting.options.secondary == "refit":  # on top of the earlier clusters' fit
            risk = risk * np.divide(
                baseline, map.baseline, out=np.ones(len(map)), where=map.baseline > 0
            )
        if not method.locates:
            membership = risk = np.full(len(map), np.nan)
        for region, id in enumerate(map.ids):
            values = {"membership": membership[region], "risk": risk[region]}
            yield (
                {"rank": rank, "region": id}
                | values
                | {"p_value": p[region] if rank == 1 else math.nan}
            )


def zones(test: Test) -> Iterator[dict[str, Any]]:
    """The best zones, overlapping or not, with their own adjusted p-values and critical LLRs."""
    method = test.method
    if not isinstance(method, Scan) or test.null is None:
        log.warning("Method %s gives no table of zones.", test.record.label)
        return
    evidence, null = test.null
    critical = evidence.critical(null.number).estimate[0]
    best = list(method.best_zones(test.counts, _MOST_ZONES, critical))
    scores = np.array([each.score for each in best])
    p, errors = test.p_values(scores, [each.members for each in best])
    for place, (score, members, needed) in enumerate(best):
        tested = {"statistic": score, "p_value": p[place], "mcse": errors[place]}
        described = _described(method, test.counts, members)
        yield {"rank": place + 1} | described | tested | {"critical_llr": needed}


TABLES: dict[str, Callable[[Test], Iterator[dict[str, Any]]]] = {
    "clusters": clusters,
    "regions": regions,
    "zones": zones,
}


def check_table(table: str) -> None:
    if table not in TABLES:
        raise InputError(f"{table!r} is not a table of detect. {suggest(table, TABLES)}")


def detection_tables(
    evidence: Evidence | None, plan: Plan, tables: Sequence[str]
) -> list[pd.DataFrame]:
    """There is no evidence if no method has a null."""
    assert plan.map.cases is not None
    nulls = evidence.entries(evidence.ledger.with_role("null")) if evidence else []
    wanted, tests = {null.method.key: null for null in nulls if null.wanted}, []
    for key, record in plan.methods.items():
        if evidence and (null := wanted.get(key)):
            test = Test(
                null.method, evidence.method(null), plan.map.cases, plan.study, (evidence, null)
            )
        else:
            method = build_method(record, plan.map, plan.prepared[key])
            test = Test(record, method, plan.map.cases, plan.study, None)
        tests.append(test)
    frames = [_table(tests, table) for table in tables]
    for test in tests:
        for note in sorted(test.method.notes):
            log.warning("Method %s %s", test.record.label, note)
    if "mcse" in frames[0] and (frames[0].mcse == 0).any():
        log.info(
            "A p-value of 1 has an mcse of 0 because every null replicate reached its statistic."
        )
    return frames


def _table(tests: list[Test], table: str) -> pd.DataFrame:
    named = [method_labels(test.record) for test in tests]
    blank = dict.fromkeys(name for labels in named for name in labels)
    rows = [
        blank | labels | row
        for labels, test in zip(named, tests, strict=True)
        for row in TABLES[table](test)
    ]
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=[*blank, "rank"])
