"""Feeds a workload's tasks to Dask, a few at a time, and gathers their ends."""

from itertools import islice
from queue import SimpleQueue

from distributed import Client, Future

from scanlab.execution.progress import Progress
from scanlab.execution.task import Task, compute_chunk
from scanlab.execution.workload import Workload


def compute(workload: Workload, client: Client, progress: Progress) -> None:
    waiting = workload.tasks()
    running: dict[Future[int], tuple[Task, int]] = {}
    ended: SimpleQueue[Future[int]] = SimpleQueue()
    calibrations: dict[str | None, list[Future[int]]] = {}
    while True:
        room = 4 * max(sum(client.nthreads().values()), 1) - len(running)
        for task, lacking in islice(waiting, max(room, 0)):
            needs = calibrations.get(task.cell.calibration_key, [])
            future = client.submit(compute_chunk, task, *needs, pure=False)
            if task.cell.scenario.role == "calibration":
                calibrations.setdefault(task.cell.key, []).append(future)
            future.add_done_callback(ended.put)
            running[future] = task, lacking
        if not running:
            return
        future = ended.get()
        task, lacking = running.pop(future)
        future.result()
        progress.advance(lacking, lacking * workload.plan.seconds[task.cell.key])
