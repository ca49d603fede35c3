"""Processor time per replicate: scanlab's, beside SaTScan's, rflexscan's and its own limits.

Each figure is the median of three rounds, with their range. A ratio is taken within a round.
"""

from argparse import ArgumentParser
from collections.abc import Callable
from functools import partial
from pathlib import Path

import peers
from limits import limits
from timing import compile_kernels, processor, seconds_per_replicate, spread
from workloads import WORKLOADS, Workload

ROUNDS = 3
# Timed on W3, with this share of its replicates.
STATISTICS = {"penalized": 0.7, "blass": 0.7, "glass": 0.7, "walr": 0.03, "walrs": 0.03}
# Timed on W1: so many counties around each of these, at this risk.
TRIALS = {"a trial with a small cluster": (4, 3), "with a large one": (32, 1.5)}
CENTRES = ["VTGrandIsle", "NYAlbany", "PAAllegheny", "MASuffolk", "NJMercer", "NYNewYork"]

Timer = Callable[[], float]


def _timer(study: str, key: str, many: int, checkout: Path | None) -> Timer:
    compile_kernels(study, checkout)
    return partial(seconds_per_replicate, study, key, 999, many, 1, checkout)


def _null(workload: Workload, statistic: str, checkout: Path | None = None) -> Timer:
    many = int(workload.replicates * STATISTICS.get(statistic, 1))
    return _timer(workload.study(statistic), "null.replicates", many, checkout)


def _peer(workload: Workload, satscan: Path | None, library: Path | None) -> dict[str, Timer]:
    if workload.flexible_regions and library:
        return {"rflexscan": partial(peers.rflexscan, library, workload)}
    if satscan and not workload.flexible_regions:
        return {"SaTScan": partial(peers.satscan, satscan, workload)}
    return {"a plain compiled scan": partial(peers.plain_scan, workload)}


def _compare(name: str, own: Timer, others: dict[str, Timer]) -> None:
    rounds = [[1e6 * each() for each in (own, *others.values())] for _ in range(ROUNDS)]
    print(f"{name}: {spread(each[0] for each in rounds)} µs")
    for place, other in enumerate(others, 1):
        ratios = spread((each[place] / each[0] for each in rounds), 2)
        print(
            f"  {other}: {spread(each[place] for each in rounds)} µs, {ratios} times that",
            flush=True,
        )


def _hot_spots(size: int, risk: float) -> Timer:
    """One in seven of its trials has no cluster, as in any such study."""
    workload, scenarios = WORKLOADS["W1"], len(CENTRES) + 1
    clusters = f"[alternatives.hot]\ncentres = {CENTRES}\nsize = {size}\nrelative_risk = {risk}\n"
    timer = _timer(
        workload.study() + clusters, "replicates", workload.replicates // scenarios, None
    )
    return lambda: timer() / scenarios


def _trials() -> None:
    others = {name: _hot_spots(*cluster) for name, cluster in TRIALS.items()}
    _compare("W1", _null(WORKLOADS["W1"], "scan"), others)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", help="workloads, `trials` and statistics; by default all"
    )
    parser.add_argument("--satscan", type=Path, help="SaTScan's batch program")
    parser.add_argument("--r-library", type=Path, help="an R library that holds rflexscan")
    parser.add_argument("--earlier", type=Path, help="another checkout, to time beside this one")
    given = parser.parse_args()
    print(processor())
    for name in given.names or [*WORKLOADS, "trials", *STATISTICS]:
        if name == "trials":
            _trials()
            continue
        workload = WORKLOADS.get(name, WORKLOADS["W3"])
        statistic = name if name in STATISTICS else "scan"
        others = _peer(workload, given.satscan, given.r_library) if name in WORKLOADS else {}
        if given.earlier:
            others["the earlier"] = _null(workload, statistic, given.earlier)
        _compare(name, _null(workload, statistic), others)
        if name in WORKLOADS:
            drawing, passing = limits(workload)
            print(f"  drawing alone: {1e6 * drawing:.2f} µs; a bare pass: {1e6 * passing:.2f} µs")


if __name__ == "__main__":
    main()
