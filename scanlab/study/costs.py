"""What each method takes and records for a replicate, and which methods share their tasks."""

from collections.abc import Mapping
from typing import NamedTuple

from scanlab.methods.analysis import Role, analysis
from scanlab.methods.protocol.method import Method

_SECONDS_A_TEAM = 2e-3  # for a replicate
_STEPS_A_TEAM = 5_000_000  # a worker holds all of a team's zones at once


class Cost(NamedTuple):
    variables: tuple[str, ...]
    ranks: int
    seconds: float  # roughly
    bytes: int  # that a worker holds for it, roughly
    team: str  # the key of the first of the methods that are applied to one draw
    block: int  # of replicates that it takes whole
    fewest: int  # replicates that a chunk should hold
    replicates: int  # that the method asks for, if this is its calibration


def costs(methods: Mapping[str, Method]) -> dict[str, dict[Role, Cost]]:
    """By method key. No timing comes into it, since shards must agree without talking."""
    found: dict[str, dict[Role, Cost]] = {key: {} for key in methods}
    roles: tuple[Role, ...] = ("calibration", "null", "trial")
    for role in roles:
        team, seconds, steps = "", 0.0, 0
        for key, method in methods.items():
            if role == "calibration" and not method.calibration_variables:
                continue
            work, own = analysis(method, role), key
            if work.pooled and not method.calibration_variables:
                size = method.setting.steps * method.relative_memory
                seconds, steps = seconds + work.seconds, steps + size
                if not team or seconds > _SECONDS_A_TEAM or steps > _STEPS_A_TEAM:
                    team, seconds, steps = key, work.seconds, size
                own = team
            found[key][role] = Cost(
                work.variables,
                work.ranks,
                work.seconds,
                method.bytes,
                own,
                method.block,
                method.fewest_at_once if work.pooled else 1,
                method.calibration_replicates,
            )
    return found
