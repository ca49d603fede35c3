"""Writes the power tables of the gallery's studies."""

import logging
import shutil
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from scanlab import api
from scanlab.execution.resources import Resources
from scanlab.papers.pages import write_text
from scanlab.papers.printed import Cap
from scanlab.papers.runs import studies_of
from scanlab.report.formats import as_csv, as_markdown
from scanlab.usercode.sources import is_r

log = logging.getLogger(__name__)


def write(folder: Path, caps: Sequence[Cap], stores: str, resources: Resources) -> None:
    rows, left_out = [], []
    for name, study in studies_of("gallery", caps).items():
        if any(
            is_r(getattr(each, "plugin", None)) for each in study.methods.values()
        ) and not shutil.which("Rscript"):
            left_out.append(f"gallery/{name} was not run, since it needs R.")
            log.warning("%s", left_out[-1])
            continue
        log.info("gallery/%s", name)
        power = api.run_with(study, f"{stores}/gallery-{name}.zarr", resources).table("power")
        write_text(folder / f"{name}.csv", as_csv(power))
        rows.append(
            {
                "study": name,
                "rows": len(power),
                "replicates": f"{study.replicates:,}",
                "lowest": power.estimate.min(),
                "highest": power.estimate.max(),
                "largest mcse": round(power.mcse.max(), 3),
            }
        )
    links = ", ".join(f"[{row['study']}]({row['study']}.csv)" for row in rows)
    parts = [
        "# The gallery's studies",
        "The range of power in each. The manual's gallery has the designs and their figures.",
        as_markdown(pd.DataFrame(rows)),
        f"Their power tables: {links}.",
        *left_out,
    ]
    write_text(folder / "README.md", "\n\n".join(parts))
