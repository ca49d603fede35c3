"""`Evidence`: a store's verified outcomes, in the forms that the measures take."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property

import numpy as np
import xarray as xr

from scanlab.arrays import Floats, Ints
from scanlab.errors import InputError, UnfinishedError
from scanlab.maps.map import Map
from scanlab.measures import critical_values, distribution, gumbel_values
from scanlab.methods.analysis import method_class
from scanlab.methods.detected import Detected, DetectedSets, DetectedZones
from scanlab.methods.method import Method
from scanlab.methods.outcomes import Outcomes
from scanlab.store import chunks, fixed
from scanlab.store import manifest as manifests
from scanlab.store.loading import Recipe, load_method
from scanlab.store.nodes import Damaged, Nodes
from scanlab.store.survey import take_stock
from scanlab.study.cell import Cell
from scanlab.study.scenario import Scenario
from scanlab.windows.zones import Zones


class Evidence:
    def __init__(self, nodes: Nodes, alphas: Sequence[float] | None = None) -> None:
        self.nodes = nodes
        self.manifest = manifests.require(nodes)
        self.alphas = tuple(alphas or self.manifest.study["alpha"])
        if not all(0 < alpha < 1 for alpha in self.alphas):
            raise InputError(f"alpha should be between 0 and 1, not {list(self.alphas)}.")
        self.cells = self.manifest.cells_by_key
        self.damaged: set[tuple[str, int]] = set()  # chunks found so far, and left out
        self._zones = cache(self._read_zones)
        self._critical = cache(self._find_critical)
        self._distribution = cache(self._tally)

    @cached_property
    def map(self) -> Map:
        with self._whole():
            return fixed.read_map(self.nodes, self.manifest.map)

    @cached_property
    def progress(self) -> tuple[int, int]:
        """Replicates finished and wanted, by the completion records."""
        cells = self.cells.values()
        done = sum(take_stock(self.nodes, cell, verify=False).done for cell in cells)
        return done, sum(cell.wanted for cell in cells)

    def with_role(self, role: str) -> list[Cell]:
        """Scenario by scenario, in the study's order."""
        cells = [cell for cell in self.cells.values() if cell.scenario.role == role]
        place = {key: i for i, key in enumerate(dict.fromkeys(c.scenario.key for c in cells))}
        return sorted(cells, key=lambda cell: place[cell.scenario.key])

    def nulls_of(self, trial: Cell) -> list[Cell]:
        return [self.cells[key] for key in trial.null_keys]

    def outcomes(self, cell: Cell) -> Iterator[tuple[range, Outcomes]]:
        """Each whole chunk's replicate indices and outcomes."""
        for chunk in sorted(chunks.recorded(self.nodes, cell) & set(cell.chunks(cell.replicates))):
            try:
                found = chunks.read(self.nodes, cell, chunk)
            except Damaged:
                self.damaged.add((cell.key, chunk))
                continue
            if found is not None:
                start = chunk * cell.chunk_size
                yield range(start, start + len(found[cell.variables[0]])), found

    def statistics(self, cell: Cell) -> Iterator[Floats]:
        return (outcomes["statistic"][:, 0] for _, outcomes in self.outcomes(cell))

    def has_zones(self, cell: Cell) -> bool:
        """A plugin or the restricted scan has no list of them."""
        return "parent" in self.manifest.prepared[cell.method.key]

    def zones(self, cell: Cell) -> Zones:
        return self._zones(cell.method.key)

    def source(self, scenario: Scenario) -> Callable[[range], Ints]:
        """Gives the counts of any run of replicates."""
        if scenario.datasets is None:
            return scenario.source(self.map, None)
        with self._whole():
            record = self.manifest.datasets[scenario.datasets]
            return scenario.source(
                self.map, fixed.read_datasets(self.nodes, scenario.datasets, record)
            )

    def method(self, cell: Cell) -> Method:
        with self._whole():
            return load_method(self.nodes, Recipe.of(cell, self.manifest))

    def detected(self, cell: Cell, outcomes: Outcomes) -> Detected:
        if "members" in outcomes:
            return DetectedSets(len(self.map), outcomes["members"])
        return DetectedZones(self.zones(cell), outcomes["zone"])

    def trials(self, cell: Cell) -> Iterator[xr.Dataset]:
        """Each chunk's statistics and totals, and the l and s of its clusters."""
        options, true = cell.method.options, cell.scenario.true_regions(self.map)
        if options.is_nested and max(self.alphas) > (options.nested_alpha or 1):
            raise InputError(
                f"method {cell.method.name} stopped its nested nulls once alpha = "
                f"{options.nested_alpha:g} was decided, so it cannot decide a larger one."
            )
        for replicates, outcomes in self.outcomes(cell):
            detected = self.detected(cell, outcomes)
            total = outcomes.get("total", np.full(len(replicates), int(cell.scenario.cases)))
            by_rank = {
                "statistic": outcomes["statistic"],
                "found": outcomes["statistic"] != method_class(options).no_cluster,
                "l": detected.overlap(np.ones_like(true)).astype(int),
                "s": detected.overlap(true).astype(int),
            }
            by_rank |= {
                name: outcomes[name] for name in ("p_value", "nested_null") if name in outcomes
            }
            yield xr.Dataset(
                {name: (("replicate", "rank"), values) for name, values in by_rank.items()},
                {"replicate": np.arange(replicates.start, replicates.stop)},
            ).assign(total=("replicate", total))

    def critical(self, null: Cell) -> xr.Dataset:
        return self._critical(null.key)

    def critical_for(self, trial: Cell) -> xr.Dataset:
        """Critical values by `total` and `alpha`."""
        by_total = xr.concat([self.critical(null) for null in self.nulls_of(trial)], "total")
        return by_total.assign_coords(total=list(trial.scenario.null_totals))

    def distribution(self, trial: Cell) -> xr.Dataset:
        return self._distribution(trial.key)

    def _read_zones(self, method: str) -> Zones:
        with self._whole():
            arrays = fixed.read_prepared(self.nodes, method, self.manifest.prepared[method])
        return Zones.from_arrays(len(self.map), arrays)

    def _find_critical(self, key: str) -> xr.Dataset:
        null = self.cells[key]
        if null.method.options.p_value == "gumbel":
            return gumbel_values.critical_values(self.statistics(null), self.alphas)
        if null.wanted and min(self.alphas) * (null.replicates + 1) < 1 - 1e-9:
            raise InputError(
                f"alpha {min(self.alphas):g} is below the smallest p-value that "
                f"{null.replicates:,} null replicates can give."
            )
        return critical_values.monte_carlo(self.statistics(null), self.alphas, null.replicates)

    def _tally(self, key: str) -> xr.Dataset:
        trial = self.cells[key]
        true_size = sum(len(cluster.regions) for cluster in trial.scenario.clusters)
        return distribution.tally(self.trials(trial), self.critical_for(trial), true_size)

    @contextmanager
    def _whole(self) -> Iterator[None]:
        try:
            yield
        except Damaged as error:
            raise UnfinishedError(
                f"{self.nodes.location}: {error}. Run the study again to restore it."
            ) from None
