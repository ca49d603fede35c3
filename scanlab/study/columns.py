"""The names under which swept keys label rows."""

from collections.abc import Iterable
from typing import Any

from scanlab.generators.noise import Noise
from scanlab.generators.options import Alternative
from scanlab.schema import OWN_OPTION
from scanlab.study.method_record import MethodRecord
from scanlab.study.scenario import Scenario

_FIRST, _LAST = ("datasets", "centre", "size", "radius"), "local_power"
_OF_ALTERNATIVES = {*Alternative.model_fields, *Noise.model_fields}
# By the columns of some table, or by what is stored of a replicate.
_TAKEN = frozenset(
    """alternative relative_risk solved_risk cases method versus alpha estimate mcse replicates
    averaged lower upper l s r measure rank counted true_clusters only_method only_versus power
    null_replicates weaker stronger region regions group multiplicity critical_llr critical_low
    critical_high zone location scale order gumbel fit_size distribution deviation fit fits
    scenario replicate statistic p_value total members nested_null membership local_maximum
    relative_risks rejections counts truth completion chunk field byte role done tasks""".split()  # noqa: SIM905
)


def in_order(settings: Iterable[str]) -> list[str]:
    """An alternative's, as columns."""
    return sorted(settings, key=lambda k: ((*_FIRST, k).index(k), k == _LAST, k))


def alternative_column(key: str) -> str:
    """A generator's own options always have the prefix, since a plugin's may be named alike.

    >>> [alternative_column(key) for key in ("size", "scale", "options.k")]
    ['size', 'alternative_scale', 'alternative_k']
    """
    name = key.removeprefix(OWN_OPTION)
    return f"alternative_{name}" if key in _TAKEN or name != key else key


def method_column(key: str) -> str:
    """
    >>> [method_column(key) for key in ("max_share", "statistic", "options.k", "options.size")]
    ['max_share', 'method_statistic', 'k', 'method_size']
    """
    name = key.removeprefix(OWN_OPTION)
    return f"method_{name}" if name in _TAKEN or name in _OF_ALTERNATIVES else name


def method_labels(method: MethodRecord) -> dict[str, Any]:
    swept = {method_column(key): value for key, value in method.swept.items()}
    return {"method": method.name} | swept


def scenario_labels(scenario: Scenario) -> dict[str, Any]:
    return {
        "alternative": "null" if scenario.alternative is None else scenario.alternative,
        **{alternative_column(key): scenario.settings.get(key) for key in scenario.swept},
        "relative_risk": scenario.relative_risk,
        "cases": int(scenario.cases) if scenario.cases.is_integer() else scenario.cases,
    }
