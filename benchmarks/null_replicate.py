"""The cost of a null replicate: 245 regions, circles to 50%, 600 cases. Needs no download."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import null_replicate_seconds


def main() -> None:
    rng = np.random.default_rng(245)
    regions = {"id": range(245), "x": rng.random(245), "y": rng.random(245)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.csv")
        pd.DataFrame(regions | {"population": rng.lognormal(11, 1.2, 245)}).to_csv(path)
        study = f"map.file = '{path}'\ncases.total = 600\n[methods.circular]\n"
        seconds = null_replicate_seconds(study, 99_999, 4_999_999)
    print(f"{1e6 * seconds:.2f} µs of processor time per null replicate")


if __name__ == "__main__":
    main()
