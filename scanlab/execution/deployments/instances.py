"""Keeps as many EC2 instances as the work can use.

Dask's own adapting knows instances by numbers and their workers by names. So it takes every
instance for one that has not yet come, and ends busy ones. Nor does it notice one that dies before
its worker connects. Here an instance is left alone until it has ended, has gone too long without a
worker, or is idle and no longer needed.
"""

import asyncio
import logging
import math
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from scanlab.errors import RESUME, UnfinishedError
from scanlab.execution.deployments import ec2
from scanlab.execution.supply import Supply
from scanlab.redaction import described

log = logging.getLogger(__name__)

SECONDS_TO_RECONNECT = 120.0  # as a worker must when it is restarted
_SECONDS_TO_ANSWER = 10.0  # for the scheduler
_MOST_FAILURES = 3  # with no work done between them, after which no instance is launched
_MOST_QUERIES_TO_WAIT = 60  # before another launch, when instances fail or are refused


class Limits(NamedTuple):
    fewest: int
    most: int
    replaces: bool  # those that end
    seconds_to_start: float


@dataclass(eq=False)
class _Machine:
    instance: Any  # dask-cloudprovider's, which has the same name as its worker
    last_seen: float  # when it was launched, or when its worker was last connected
    worker: str | None = None  # the address, while it is connected
    has_connected: bool = False
    has_served: bool = False  # was connected when some task was finished
    problem: str | None = None


class Instances(Supply):
    """The workers of an `EC2Cluster`, which are tended in that cluster's event loop."""

    patience = math.inf  # A bad worker's instance is replaced, and counts as a failure.
    watches_backlog = False

    def __init__(self, cluster: Any, limits: Limits) -> None:
        self._cluster, self._limits = cluster, limits
        self._machines: list[_Machine] = []
        self._unterminated: list[Any] = []  # instances that EC2 has yet to be made to end
        self._termination_error: BaseException | None = None
        self._tasks: float = math.inf
        self._threads = 1  # of a worker, once one has connected
        self._launched = self._failures = self._setbacks = 0
        self._next_launch = 0.0
        self._last_problem = ""
        self._error: UnfinishedError | None = None
        self._stopping = asyncio.Event()

    def __enter__(self) -> "Instances":
        self._loop = self._cluster.loop.asyncio_loop
        self._keeping = asyncio.run_coroutine_threadsafe(self._keep(), self._loop)
        return self

    def __exit__(self, *_: object) -> None:
        # Python waits for this thread, so a second Ctrl-C cannot leave instances running.
        leaving = threading.Thread(target=self._leave, daemon=False)
        leaving.start()
        leaving.join()

    def _leave(self) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._keeping.result()
        if self._unterminated and self._termination_error is not None:
            ec2.warn_of_left(self._unterminated, self._termination_error)

    def need(self, tasks: int) -> None:
        if tasks < self._tasks < math.inf:
            self._failures = 0
            for machine in self._machines:
                if machine.has_connected and not machine.has_served:
                    machine.has_served, self._setbacks = True, 0
        self._tasks = tasks
        if self._error is not None:
            raise self._error

    def set_aside(self, worker: str, problem: str) -> None:
        if (known := self._workers().get(worker)) is not None:
            for machine in self._machines:
                if machine.instance.name == known["name"]:
                    machine.problem = problem

    def awaited(self) -> str:
        connected = sum(machine.worker is not None for machine in self._machines)
        starting = len(self._machines) - connected
        said = f"Waiting for a worker. Instances: {starting:,} starting, {connected:,} connected."
        return f"{said} {self._last_problem}".strip()

    def _workers(self) -> dict[str, dict[str, Any]]:
        return dict(self._cluster.scheduler_info["workers"])

    @property
    def _wanted(self) -> int:
        """Count the instances that the work can use, and one to take over from one that hangs."""
        if self._tasks == math.inf:
            return self._limits.most
        useful = math.ceil(self._tasks / self._threads) + 1
        return min(self._limits.most, max(self._limits.fewest, useful))

    async def _keep(self) -> None:
        try:
            while not self._stopping.is_set():
                self._match_workers()
                await self._end_the_failed()
                await self._end_the_spare()
                await self._launch()
                self._give_up_if_none_can_come()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), ec2.SECONDS_BETWEEN_QUERIES)
        except UnfinishedError as error:
            self._error = error
        except Exception as error:  # Otherwise the run would wait for ever.
            why = described(error)
            self._error = UnfinishedError(f"Lost track of the instances ({why}). {RESUME}")
        finally:
            await self._terminate(self._machines)

    def _match_workers(self) -> None:
        workers = self._workers()
        addresses = {worker["name"]: address for address, worker in workers.items()}
        for machine in self._machines:
            machine.worker = addresses.get(machine.instance.name)
            if machine.worker is not None:
                machine.has_connected, machine.last_seen = True, time.monotonic()
                self._threads = workers[machine.worker]["nthreads"]

    async def _end_the_failed(self) -> None:
        # All are asked about, since the scheduler takes minutes to miss an instance that vanishes.
        ended = await ec2.ended([machine.instance for machine in self._machines])
        self._match_workers()
        for machine in self._machines:
            if machine.problem is None:
                machine.problem = await self._problem_of(machine, machine.instance in ended)
        failed = [machine for machine in self._machines if machine.problem]
        for machine in failed:
            self._last_problem = str(machine.problem)
            log.info("%s", machine.problem)
        self._hold_back(sum(not machine.has_served for machine in failed))
        await self._terminate(failed)

    async def _problem_of(self, machine: _Machine, has_ended: bool) -> str | None:
        name = f"The instance {ec2.id_of(machine.instance) or machine.instance.name}"
        unseen = 0 if machine.worker else time.monotonic() - machine.last_seen
        if machine.has_connected:
            if has_ended:
                return f"{name} has ended."
            if unseen > SECONDS_TO_RECONNECT:
                return f"{name} has lost its worker."
        elif has_ended:
            why = await ec2.docker_error(machine.instance)
            return f"{name} ended before its worker connected. {ec2.IMAGE_ADVICE}{why}"
        elif unseen > self._limits.seconds_to_start:
            return (
                f"{name} brought no worker in {self._limits.seconds_to_start:g} s, which is "
                "start_timeout in the cluster config's [options]."
                f"{await ec2.docker_error(machine.instance)}"
            )
        return None

    def _hold_back(self, failures: int) -> None:
        """Count instances that did no work. Each round of them doubles the wait for the next."""
        if failures:
            self._failures += failures
            queries = min(2**self._setbacks, _MOST_QUERIES_TO_WAIT) - 1
            self._next_launch = time.monotonic() + queries * ec2.SECONDS_BETWEEN_QUERIES
            self._setbacks += 1

    async def _end_the_spare(self) -> None:
        """End those that are not needed: first those still starting, and then the idle."""
        excess = len(self._machines) - self._wanted
        if excess <= 0:
            return
        scheduler = self._cluster.scheduler_comm
        try:
            async with asyncio.timeout(_SECONDS_TO_ANSWER):
                processing = await scheduler.processing(workers=None)
                self._match_workers()
                idle = [each for each in self._machines[::-1] if not processing.get(each.worker)]
                spare = sorted(idle, key=lambda machine: machine.worker is not None)[:excess]
                if leaving := [machine.worker for machine in spare if machine.worker]:
                    await scheduler.retire_workers(workers=leaving, close_workers=True)
        except OSError:  # If the scheduler is lost, the run itself finds that out.
            return
        await self._terminate(spare)

    @property
    def _may_launch(self) -> float:
        if self._failures >= _MOST_FAILURES:
            return 0
        return math.inf if self._limits.replaces else self._limits.most - self._launched

    async def _launch(self) -> None:
        count = int(min(self._wanted - len(self._machines), self._may_launch))
        if count <= 0 or time.monotonic() < self._next_launch or self._stopping.is_set():
            return
        replies = await asyncio.gather(*(self._launch_one() for _ in range(count)))
        if refusals := [each for each in replies if each is not None]:
            problem = f"EC2 refused an instance: {refusals[0]}"
            if problem != self._last_problem:
                log.warning("%s", problem)
            self._last_problem = problem
            self._hold_back(1)

    async def _launch_one(self) -> str | None:
        """Launch an instance, and return None, or else EC2's reason for refusing it."""
        spec = self._cluster.new_spec
        instance = spec["cls"](self._cluster.scheduler.address, **spec["options"])
        try:
            await instance
        except Exception as error:
            if ec2.id_of(instance) is not None:  # It was made, but could not be set up.
                self._unterminated.append(instance)
            return described(error)
        self._machines = [*self._machines, _Machine(instance, time.monotonic())]
        self._launched += 1
        return None

    def _give_up_if_none_can_come(self) -> None:
        if self._machines or self._may_launch > 0:
            return
        what = "Instances keep failing without finishing any work"
        if not self._limits.replaces and self._launched == self._limits.most:
            what = "All instances have ended, and without [adapt] none is replaced"
        raise UnfinishedError(f"{what}. {self._last_problem}\n{RESUME}")

    async def _terminate(self, machines: list[_Machine]) -> None:
        """Terminate these machines' instances, and any that EC2 failed to terminate before."""
        instances = self._unterminated + [machine.instance for machine in machines]
        self._machines = [machine for machine in self._machines if machine not in machines]
        errors = await asyncio.gather(*(each.close() for each in instances), return_exceptions=True)
        refused = []
        for instance, error in zip(instances, errors, strict=True):
            if error is not None:
                refused.append(instance)
                self._termination_error = error
        ended = await ec2.ended(refused)
        self._unterminated = [instance for instance in refused if instance not in ended]
