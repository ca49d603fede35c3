"""What a null replicate cannot go below: drawing it, and adding it up along every zone."""

import time
from collections.abc import Callable

import numpy as np
from workloads import Workload

import scanlab
from scanlab.execution.simulation import block_size
from scanlab.kernels.random import samplers
from scanlab.methods.options import MethodOptions, method_for, prepare
from scanlab.methods.protocol.method import Sample
from scanlab.methods.protocol.setting import Setting


def _quickest(work: Callable[[], object]) -> float:
    def once() -> float:
        started = time.process_time()
        work()
        return time.process_time() - started

    return min(once() for _ in range(12))


def limits(workload: Workload) -> tuple[float, float]:
    """Seconds for each. The pass is a search for a score that no zone comes near."""
    map, options = scanlab.Map.from_catalogue(workload.map), MethodOptions(**workload.window)
    bernoulli, replicates = workload.model == "bernoulli", range(block_size(map))
    if bernoulli:
        sampler = samplers.without_replacement(workload.cases, map.baseline, np.ones(len(map)))
    else:
        sampler = samplers.multinomial(workload.cases, map.baseline)
    prepared = prepare(map, options)
    scan = method_for(
        Setting(
            map=map, options=options, bernoulli=bernoulli, prepared=prepared, baseline=map.baseline
        )
    )
    sample = Sample(samplers.draw(sampler, 1, replicates))
    drawing = _quickest(lambda: samplers.draw(sampler, 1, replicates))
    passing = _quickest(lambda: scan.statistics_above(sample, 20))
    return drawing / len(replicates), passing / len(replicates)
