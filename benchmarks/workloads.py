"""The scans that are timed."""

from typing import Any, NamedTuple


class Workload(NamedTuple):
    map: str
    cases: int
    replicates: int  # enough for scanlab's start to be a small part of the whole
    peer_replicates: int
    model: str = "poisson"
    radius: float | None = None  # both directions; without it, high rates and half the population
    flexible_regions: int | None = None

    @property
    def window(self) -> dict[str, Any]:
        if self.flexible_regions:
            return {"window": "flexible", "max_regions": self.flexible_regions}
        return (
            {"max_radius": self.radius, "direction": "both"} if self.radius else {"max_share": 0.5}
        )

    def study(self, statistic: str = "scan") -> str:
        keys = "".join(f"{key} = {value!r}\n" for key, value in self.window.items())
        return (
            f"replicates = 1\nmap.name = '{self.map}'\ncases.total = {self.cases}\n"
            f"cases.model = '{self.model}'\n[methods.timed]\nstatistic = '{statistic}'\n{keys}"
        )


WORKLOADS = {
    "W1": Workload("northeast", 600, 5_000_000, 49_999),
    "W2": Workload("northeast", 60_000, 3_000_000, 29_999),
    "W3": Workload("new-york", 592, 1_500_000, 9999, radius=20),
    # rflexscan slows as its replicates grow, so it is timed where it is quickest.
    "W4": Workload("northeast", 600, 1_000_000, 99, flexible_regions=15),
    "W5": Workload("northeast", 600, 4_000_000, 99, model="bernoulli"),
}
