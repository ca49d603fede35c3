"""Checks that the scheduler and every worker can do the work, before they are given it."""

from collections.abc import Callable
from typing import Any

from distributed import Client

import scanlab
from scanlab.errors import UnfinishedError
from scanlab.redaction import redacted


def _probe() -> Callable[[str, str | None], str | None]:
    # Nested, so that it is sent whole and can run where scanlab is not installed.
    def problem(version: str, location: str | None) -> str | None:
        from importlib import import_module

        try:
            found = import_module("scanlab").__version__
            if found != version:
                return f"has scanlab {found}, and this is {version}. Install the same version"
            import_module("scanlab.execution.task")
        except ImportError as error:
            return f"cannot import scanlab ({error}). Install scanlab {version}"
        try:
            if location is not None:
                import_module("scanlab.store.manifest").check_access(location)
        except Exception as error:
            return (
                f"cannot use the store ({error}). Put the store on a file system that the "
                "workers share, or on object storage with credentials for it"
            )
        return None

    return problem


def check_scheduler(client: Client) -> None:
    """It unpickles the tasks, so it needs scanlab too."""
    if problem := client.run_on_scheduler(_probe(), scanlab.__version__, None):
        raise UnfinishedError(f"The scheduler {problem} there, and run again.")


def check_workers(client: Client, addresses: list[str], location: str) -> None:
    answers: dict[str, Any] = client.run(
        _probe(), scanlab.__version__, location, workers=addresses, on_error="return"
    )
    # An exception in place of an answer is from a worker that has gone, which Dask deals with.
    for address, problem in answers.items():
        if isinstance(problem, str):
            raise UnfinishedError(
                redacted(f"The worker at {address} {problem} there, and run again.")
            )
