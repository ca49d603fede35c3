"""The command line: arguments in, calls out."""

import atexit
import gc
import io
import logging
import os
import sys

from scanlab.cli.commands import app
from scanlab.errors import RESUME, CheckError, InputError, UnfinishedError
from scanlab.execution.signals import Terminated, unwinding_on_signals


def main() -> None:
    """Results go to standard output; notes and errors to standard error."""
    log = logging.getLogger("scanlab")
    log.addHandler(logging.StreamHandler(sys.stderr))
    log.setLevel(logging.INFO)
    log.propagate = False
    _hide_dasks_tracebacks()
    # Each worker has one core, and BLAS's idle threads only cost processor time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing the libraries makes a million lasting objects, and searching them finds no garbage.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A console or a pipe in a code page such as cp1252 lacks α, and many of users' letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with unwinding_on_signals():
            app(prog_name="scanlab")
    except InputError as error:
        log.error("Error: %s", error)
        sys.exit(2)
    except (UnfinishedError, CheckError) as error:
        log.error("%s", error)
        sys.exit(1)
    except Terminated:
        log.error("Terminated. %s", RESUME)
        sys.exit(1)


def _hide_dasks_tracebacks() -> None:
    """It logs them for a lost scheduler, which is then reported in a sentence."""
    for name in ("distributed.client", "distributed.batched"):
        logging.getLogger(name).disabled = True
    for name in ("tornado.application", "asyncio"):
        logging.getLogger(name).addFilter(_is_not_of_a_closed_connection)


def _is_not_of_a_closed_connection(record: logging.LogRecord) -> bool:
    """By the error's name, since importing Dask would slow every command."""
    error = type(record.exc_info[1]).__name__ if record.exc_info else None
    return error not in ("CommClosedError", "AllExit")
