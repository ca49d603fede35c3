"""All that is known of format 1.

It gave each scenario and method a group, with arrays along `replicate` alone, and listed them all
as JSON in the root. Each such group is read, resumed and lengthened where it lies, as a series of
one scenario. So an upgrade moves no outcome: it adds a ledger, and replaces the root in one step.
"""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from scanlab.schema import Record
from scanlab.store.layout import Layout
from scanlab.store.ledger import ENTRY, Ledger, in_order
from scanlab.store.nodes import Nodes
from scanlab.store.series import Series, Spot
from scanlab.study import null_totals
from scanlab.study.method_record import MethodRecord
from scanlab.study.scenario import Scenario


class FormatOneSeries(Series):
    format: Literal[1] = 1  # type: ignore[assignment]

    def layout(self, name: str) -> Layout:
        layout = super().layout(name)
        return layout._replace(
            dimensions=layout.dimensions[1:], shape=layout.shape[1:], chunk=layout.chunk[1:]
        )

    def index(self, spot: Spot) -> tuple[int, ...]:
        return (spot.step,)

    def spot(self, index: tuple[int, ...]) -> Spot:
        return Spot(0, index[0])

    def stamp(self, row: int, step: int) -> str:
        return f"{self.key}/{step}"


class _Group(Record):
    scenario: Scenario
    method: MethodRecord
    calibrated_at: int | None
    variables: tuple[str, ...]
    ranks: int
    regions: int
    chunk_size: int
    replicates: int
    wanted: int

    @property
    def series(self) -> FormatOneSeries:
        return FormatOneSeries(
            batch=self.scenario.key,
            method=self.method.key,
            role=self.scenario.role,
            scenarios=1,
            chunk=(1, self.chunk_size),
            **self.model_dump(include=Series.model_fields.keys() - {"method"}),
        )


class _Root(Record):
    study: dict[str, Any]
    groups: tuple[_Group, ...] = Field(alias="cells")


def ledger_of(root: dict[str, Any]) -> Ledger:
    """Raises `ValidationError`."""
    stored = _Root.model_validate(root)
    listed = tuple(sorted(stored.study["null"].get("totals", ())))
    scenarios: dict[str, tuple[int, Scenario]] = {}
    totals: dict[tuple[float, ...], int] = {}
    methods: dict[str, MethodRecord] = {}
    entries = []
    for place, group in enumerate(stored.groups):
        scenario, method = group.scenario, methods.setdefault(group.method.key, group.method)
        if scenario.key not in scenarios:
            scenarios[scenario.key] = len(scenarios), _with_settings(scenario, stored.study)
        # Format 1 interpolated between totals whatever the statistic.
        unjudged = scenario.null_totals != listed and null_totals.gaps(scenario.null_totals)
        nulls = totals.setdefault(scenario.null_totals, len(totals))
        provisional = bool(unjudged) and method.options.counts_its_null
        number = scenarios[scenario.key][0]
        entries.append((number, place, 0, group.replicates, group.wanted, nulls, provisional))
    series: list[Series] = [group.series for group in stored.groups]
    listing = [scenario for _, scenario in scenarios.values()]
    return in_order(Ledger(methods, series, listing, np.array(entries, ENTRY), list(totals)))


def _with_settings(scenario: Scenario, study: dict[str, Any]) -> Scenario:
    """Its centre and size, which a later study may sweep."""
    keys = study["alternatives"].get(scenario.alternative, {})
    settings = {key: keys[key] for key in ("centre", "size", "radius") if key in keys}
    supplied = {"generator": "datasets"} if scenario.datasets else {}
    return scenario.model_copy(update={"settings": settings} | supplied)


def declare_group(nodes: Nodes, series: Series, scenario: Scenario, more: dict[str, Any]) -> None:
    labels = scenario.model_dump(include={"role", "alternative", "relative_risk", "cases"})
    nodes.write_group(f"outcomes/{series.batch}")
    nodes.write_group(series.group, labels | more)


def found(batch: list[str], group: str) -> tuple[list[str], type[Series]]:
    """The keys of a group's scenarios and the kind of its series, from any keys that it lists.

    A group of format 1 lists none, and is named after its one scenario.
    """
    return (batch, Series) if batch else ([group], FormatOneSeries)
