"""`Supply`: what a run may tell, and ask of, whatever brings it workers."""

from typing import Any
from weakref import WeakKeyDictionary


class Supply:
    """That of a cluster which scanlab does not steer."""

    patience = 15.0  # seconds to wait for a good worker, once all that have come are bad
    watches_backlog = True  # whether it may add workers for the tasks that it sees waiting

    def need(self, tasks: int) -> None:
        """So many are left. Raises `InputError` or `UnfinishedError` if no worker can be had."""

    def set_aside(self, worker: str, problem: str) -> None:
        """The worker at this address will be given no work."""

    def awaited(self) -> str:
        """What to say while no worker runs."""
        return "Waiting for a worker. The cluster has been given work, and has none yet."


_supplies: WeakKeyDictionary[Any, Supply] = WeakKeyDictionary()


def supply_of(client: Any) -> Supply:
    return _supplies.get(client) or Supply()


def attach(client: Any, supply: Supply) -> None:
    _supplies[client] = supply
