"""Makes a ledger anew from the outcomes themselves, for as much of them as a plan knows."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from scanlab.store import format1, groups
from scanlab.store.ledger import ENTRY, Ledger, in_order
from scanlab.store.nodes import Damaged, Nodes
from scanlab.store.placement import series_kind
from scanlab.store.series import Series, folder_name
from scanlab.store.survey import finished_replicates
from scanlab.study.plan import Demand, Plan
from scanlab.study.scenario import Scenario


def recovered(nodes: Nodes, plan: Plan) -> Ledger:
    """An entry's `replicates` are those that it has finished."""
    demands = plan.demands(dict.fromkeys(plan.questions, True))
    numbers = {each: n for n, each in enumerate({s: 0 for d in demands for s in d.scenarios})}
    demanded: dict[tuple[str, int | None], tuple[Demand, set[Scenario]]] = {}
    for demand in demands:
        known = demanded.setdefault((demand.method, demand.calibrated_at), (demand, set()))[1]
        known.update(demand.scenarios)
    found: list[Series] = []
    entries: dict[object, tuple[int, int, int, int]] = {}
    for batch, rows, kind in _batches(nodes, list(numbers)):
        for method, (demand, scenarios) in demanded.items():
            own = {row: each for row, each in rows.items() if each in scenarios}
            series = own and _series(nodes, plan, batch, demand, next(iter(own.values())), kind)
            if not series:
                continue
            done = finished_replicates(nodes, series)
            for row, scenario in own.items():
                if done[row] > entries.get((method, scenario), (-1,))[-1]:
                    entries[method, scenario] = numbers[scenario], len(found), row, done[row]
            found.append(series)
    listed = np.array([(*entry, 0, 0, False) for entry in entries.values()], ENTRY)
    return in_order(Ledger(plan.methods, found, list(numbers), listed, [()]))


def _batches(
    nodes: Nodes, scenarios: list[Scenario]
) -> Iterator[tuple[str, dict[int, Scenario], type[Series]]]:
    """Each with its known scenarios by row."""
    by_key: dict[str, list[Scenario]] = defaultdict(list)
    for scenario in scenarios:
        by_key[scenario.key].append(scenario)
    batches = {}
    for batch in sorted(nodes.list_names("outcomes")):
        with suppress(Damaged):
            if not batch.startswith("zarr."):
                batches[batch] = format1.found(groups.scenario_keys(nodes, batch), batch)
    # Scenarios with one key have the same data sets, so any of its rows serves any of them.
    turns: dict[str, int] = defaultdict(int)
    for batch, (keys, kind) in sorted(batches.items(), key=lambda each: -len(each[1][0])):
        rows, taken = {}, set()
        for row, key in enumerate(keys):
            if alike := by_key.get(key):
                scenario, turns[key] = alike[turns[key] % len(alike)], turns[key] + 1
                if scenario not in taken:
                    rows[row] = scenario
                    taken.add(scenario)
        yield batch, rows, kind


def _series(
    nodes: Nodes, plan: Plan, batch: str, demand: Demand, scenario: Scenario, kind: type[Series]
) -> Series | None:
    fields = series_kind(plan, demand, scenario)
    group = f"outcomes/{batch}/{folder_name(demand.method, demand.calibrated_at)}"
    if (layout := nodes.read_layout(f"{group}/{fields['variables'][0]}")) is None:
        return None
    shape, chunk = (dict(zip(layout.dimensions, each, strict=True)) for each in layout[1::2])
    return kind(
        batch=batch,
        scenarios=shape.get("scenario", 1),
        replicates=shape["replicate"],
        chunk=(chunk.get("scenario", 1), chunk["replicate"]),
        **fields,
    )
