"""Settles what a study leaves to its context, and refuses combinations that make no sense."""

import logging
import math
from dataclasses import replace

import numpy as np

from scanlab.errors import InputError, listing
from scanlab.generators.keys import MOST_CASES
from scanlab.generators.registry import GENERATORS
from scanlab.maps.map import Map
from scanlab.methods.options import MethodOptions, method_class
from scanlab.schema import given_keys
from scanlab.study.expansion import Expansion
from scanlab.study.scenario import Scenario
from scanlab.study.study import Study
from scanlab.study.tables import Cases
from scanlab.usercode.sources import pinned

log = logging.getLogger(__name__)

MOST_CLUSTERS = 10  # that are ranked in observed data, unless a method says otherwise
_MOST_IN_SATSCAN = 500


def grounded(study: Study) -> tuple[Study, Map]:
    """The study with its model settled, and its map as that model sees it."""
    map = study.load_map()
    is_stated = study.cases is not None and "model" in study.cases.model_fields_set
    if map.reading.has_controls and not is_stated:
        cases = (study.cases or Cases()).model_copy(update={"model": "bernoulli"})
        study = study.model_copy(update={"cases": cases})
    return study, _for_bernoulli(map) if study.model == "bernoulli" else map


def _for_bernoulli(map: Map) -> Map:
    if map.population is None:
        raise InputError(
            "cases.model: the Bernoulli model draws cases from among people, and the map has "
            "only expected counts. Give it a population, or use the Poisson model."
        )
    problems = {"is not a whole number": map.population % 1 != 0}
    if map.cases is not None:
        problems["is less than the cases"] = map.cases > map.population
    for problem, wrong in problems.items():
        if wrong.any():
            regions = listing(map.ids_at(np.flatnonzero(wrong)))
            raise InputError(
                f"cases.model is Bernoulli, but the population {problem} in {regions}."
            )
    if map.expected is not None:
        log.warning("The Bernoulli model uses the population, and not the expected counts.")
    return replace(map, expected=None)


def observed_scenario(expansion: Expansion, map: Map) -> Scenario:
    """Stands for the map's own cases."""
    if map.cases is None:
        problem = "has no observed cases. Give it a 'cases' column, or name one with `cases`."
        raise InputError(f"map: {map.reading.unfit.get('cases', problem)}")
    total = round(math.fsum(map.cases))
    if total > MOST_CASES:
        raise InputError(f"map: has {total:,} cases; the limit is {MOST_CASES:,}.")
    return expansion.no_cluster(sampling="total", amount=total, cases=total, null_totals=(total,))


def _expected_total(study: Study, map: Map, *, observed: bool) -> float:
    """For data that were not drawn here, and so have no mean of their own."""
    cases, amounts = study.cases, (study.cases.expected or study.cases.rate) if study.cases else ()
    if map.expected is not None and (observed or not amounts):
        mean = math.fsum(map.expected)
    elif cases and amounts and len(amounts) == 1:
        mean = amounts[0] * (math.fsum(map.people) if cases.rate else 1)
    else:
        raise InputError(
            "null = 'unconditional' needs to know how many cases to expect. Give the map an "
            "'expected' column, or the study one cases.expected or cases.rate."
        )
    return float(f"{mean:.12g}")


def expected_scenario(study: Study, expansion: Expansion, map: Map) -> Scenario:
    """What the map's own cases are tested against by an unconditional null."""
    mean = _expected_total(study, map, observed=True)
    scenario = expansion.no_cluster(sampling="expected", amount=mean, cases=mean)
    expansion.source(scenario).mean_total()
    return scenario


def _has_own_means(study: Study) -> bool:
    """Whether each scenario's `cases` are those of its null."""
    drawn = (GENERATORS[each.kind].is_drawn for each in study.alternatives.values())
    return bool(study.cases and study.cases.amounts) and all(drawn)


def settled(study: Study, map: Map, options: MethodOptions, *, observed: bool) -> MethodOptions:
    """A method's options, with the defaults for observed data or for simulations."""
    method = method_class(options)
    ranks = method.locates and not options.plugin
    is_gini = options.secondary == "gini"
    usual = _MOST_IN_SATSCAN if observed and (options.as_satscan or is_gini) else MOST_CLUSTERS
    clusters = options.max_clusters or (usual if (observed and ranks) or is_gini else 1)
    ranked: dict[str, object] = {"max_clusters": clusters if clusters > 1 else None}
    if observed and options.plugin:  # whose default is left out, so that it cannot stand for 1
        ranked = {}
    if callable(options.plugin):
        ranked["plugin"] = pinned(options.plugin)
    options = options.model_copy(update=ranked | ({"keep_posterior": False} if observed else {}))
    if options.null == "none":
        return options
    varies = study.null.generator or (study.cases and not study.cases.total)
    if options.null == "unconditional" and not (observed or varies):
        raise InputError(
            "null = 'unconditional' needs cases.expected or cases.rate: a total that varies."
        )
    wants_mean = "expected_total" in method.Keys.model_fields.keys() - given_keys(options)
    if wants_mean and (observed or not _has_own_means(study)):
        total = _expected_total(study, map, observed=observed)
        options = options.model_copy(update={"expected_total": total})
    if options.is_nested and (study.null.noise or study.null.generator):
        raise InputError(
            f"secondary = {options.secondary!r} draws nulls of its own, which can have no "
            "null.noise or null.generator. Use secondary = 'standard'."
        )
    if options.secondary == "refit" and study.model == "bernoulli":
        raise InputError(
            "secondary = 'refit' works on expected counts, so it needs the Poisson model."
        )
    _check_alpha(study, options, study.null.replicates, "null.replicates")
    if not options.is_nested or (is_gini and observed):
        return options
    in_trials = 9999 if is_gini else 999  # which has one null for all of a total's trials
    replicates = options.nested_replicates or (
        min(study.null.replicates, 99_999) if observed else in_trials
    )
    _check_alpha(study, options, replicates, "nested_replicates")
    # Observed data get exact p-values. A simulation needs only the decisions.
    exact = observed or (options.p_value == "gumbel" and not is_gini)
    alpha = 1.0 if exact else options.nested_alpha or max(study.alpha)
    if alpha < max(study.alpha):
        raise InputError(f"nested_alpha must be at least the largest alpha, {max(study.alpha):g}.")
    return options.model_copy(update={"nested_replicates": replicates, "nested_alpha": alpha})


def _check_alpha(study: Study, options: MethodOptions, replicates: int, key: str) -> None:
    if options.p_value == "gumbel":
        if replicates < 2:
            raise InputError(f"a Gumbel distribution cannot be fitted to one value. Raise {key}.")
    elif replicates < (needed := math.ceil(1 / min(study.alpha) - 1e-9) - 1):
        raise InputError(
            f"no Monte Carlo p-value from {replicates:,} replicates can be as small as alpha = "
            f"{min(study.alpha):g}. Raise {key} to at least {needed:,}, or use p_value = 'gumbel'."
        )
