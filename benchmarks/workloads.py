"""The scans that are timed."""

from typing import NamedTuple


class Workload(NamedTuple):
    map: str
    cases: int
    replicates: int  # enough for scanlab's start to be a small part of the whole
    peer_replicates: int
    model: str = "poisson"
    radius: float | None = None  # both directions; without it, high rates and half the population
    flexible_regions: int | None = None

    def study(self, statistic: str = "scan") -> str:
        if self.flexible_regions:
            window = f"window = 'flexible'\nmax_regions = {self.flexible_regions}"
        elif self.radius:
            window = f"max_radius = {self.radius}\ndirection = 'both'"
        else:
            window = "max_share = 0.5"
        return (
            f"replicates = 1\nmap.name = '{self.map}'\ncases.total = {self.cases}\n"
            f"cases.model = '{self.model}'\n[methods.timed]\nstatistic = '{statistic}'\n{window}\n"
        )


WORKLOADS = {
    "W1": Workload("northeast", 600, 10_000_000, 49_999),
    "W2": Workload("northeast", 60_000, 6_000_000, 29_999),
    "W3": Workload("new-york", 592, 3_000_000, 9999, radius=20),
    # rflexscan slows as its replicates grow, so it is timed where it is quickest.
    "W4": Workload("northeast", 600, 2_000_000, 99, flexible_regions=15),
    "W5": Workload("northeast", 600, 10_000_000, 99, model="bernoulli"),
}
