"""The command line: arguments in, calls out."""

import logging
import os
import sys

from scanlab.cli.commands import app
from scanlab.errors import InputError, UnfinishedError


def main() -> None:
    """Results go to standard output; notes and errors to standard error."""
    log = logging.getLogger("scanlab")
    log.addHandler(logging.StreamHandler(sys.stderr))
    log.setLevel(logging.INFO)
    log.propagate = False
    # No kernel calls BLAS, whose idle threads only cost processor time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="scanlab")
    except InputError as error:
        log.error("Error: %s", error)
        sys.exit(2)
    except UnfinishedError as error:
        log.error("%s", error)
        sys.exit(1)
