"""Processor time per null replicate: scanlab's, beside SaTScan's and rflexscan's."""

from argparse import ArgumentParser
from pathlib import Path

import peers
from timing import compile_kernels, processor, seconds_per_replicate
from workloads import WORKLOADS, Workload

# Timed on W3, with this share of its replicates.
STATISTICS = {"penalized": 0.7, "blass": 0.7, "glass": 0.7, "walr": 0.04, "walrs": 0.04}


def ours(workload: Workload, statistic: str = "scan") -> float:
    study, many = workload.study(statistic), workload.replicates * STATISTICS.get(statistic, 1)
    compile_kernels(study)
    return seconds_per_replicate(study, "null.replicates", 999, int(many))


def theirs(workload: Workload, satscan: Path | None, library: Path | None) -> tuple[str, float]:
    if workload.flexible_regions and library:
        return "rflexscan", peers.rflexscan(library, workload)
    if satscan and not workload.flexible_regions:
        return "SaTScan", peers.satscan(satscan, workload)
    return "a plain compiled scan", peers.plain_scan(workload)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="workloads and statistics; by default all")
    parser.add_argument("--satscan", type=Path, help="SaTScan's batch program")
    parser.add_argument("--r-library", type=Path, help="an R library that holds rflexscan")
    given = parser.parse_args()
    print(processor())
    for name in given.names or [*WORKLOADS, *STATISTICS]:
        if name in STATISTICS:
            print(f"W3, {name}: {1e6 * ours(WORKLOADS['W3'], name):,.1f} µs", flush=True)
            continue
        seconds = ours(WORKLOADS[name])
        peer, slower = theirs(WORKLOADS[name], given.satscan, given.r_library)
        times = f"{1e6 * seconds:.1f} µs; {peer} {1e6 * slower:,.0f} µs"
        print(f"{name}: {times}; {slower / seconds:,.0f} times as fast", flush=True)


if __name__ == "__main__":
    main()
