"""The command line: arguments in, calls out."""

import atexit
import gc
import logging
import os
import signal
import sys

from scanlab.cli.commands import app
from scanlab.errors import RESUME, CheckError, InputError, UnfinishedError


class _Terminated(BaseException):
    """Unwinds like Ctrl-C, so that workers and their jobs are stopped on the way out."""


def _terminate(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise _Terminated


def main() -> None:
    """Results go to standard output; notes and errors to standard error."""
    log = logging.getLogger("scanlab")
    log.addHandler(logging.StreamHandler(sys.stderr))
    log.setLevel(logging.INFO)
    log.propagate = False
    # Dask's client logs a traceback for what is then reported in a sentence.
    logging.getLogger("distributed.client").disabled = True
    # No kernel calls BLAS, whose idle threads only cost processor time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing the libraries makes a million lasting objects, and searching them finds no garbage.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    earlier = signal.signal(signal.SIGTERM, _terminate)
    try:
        app(prog_name="scanlab")
    except InputError as error:
        log.error("Error: %s", error)
        sys.exit(2)
    except (UnfinishedError, CheckError) as error:
        log.error("%s", error)
        sys.exit(1)
    except _Terminated:
        log.error("Terminated. %s", RESUME)
        sys.exit(1)
    finally:
        signal.signal(signal.SIGTERM, earlier)
