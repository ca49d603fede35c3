"""Writes replicates' counts in the forms that `datasets` reads."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

from scanlab.errors import InputError
from scanlab.files import write_file
from scanlab.report.formats import csv_text


def counts_as_csv(counts: pd.DataFrame) -> str:
    rows = np.c_[counts.index, counts.to_numpy()].tolist()
    return csv_text([["replicate", *counts.columns], *rows])


def write_counts(counts: pd.DataFrame, path: Path) -> None:
    """An existing file is left as it is."""
    content = io.BytesIO()
    match path.suffix.lower():
        case ".csv":
            content.write(f"{counts_as_csv(counts)}\n".encode())
        case ".npy":
            np.save(content, counts.to_numpy())
        case _:
            raise InputError(f"{path}: the name should end in .csv or .npy.")
    write_file(path, content.getbuffer(), replace=False)
