"""The scoreboard of all the papers in a folder, and what it cost to fill."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

import scanlab
from scanlab.papers.pages import SCORES, write_text
from scanlab.papers.verdicts import RULE, VERDICTS
from scanlab.report.formats import as_markdown

LEDGER = ".commands.jsonl"


@contextmanager
def accounted(command: str, out: Path) -> Iterator[None]:
    """Note the processor time of this process and its workers, however the command ends."""
    before = sum(os.times()[:4])
    try:
        yield
    finally:
        if out.is_dir():
            seconds = sum(os.times()[:4]) - before
            entry = {"command": command, "version": scanlab.__version__, "seconds": seconds}
            with (out / LEDGER).open("a", encoding="utf-8") as ledger:
                print(json.dumps(entry), file=ledger)


def write_scoreboard(out: Path) -> pd.DataFrame:
    """Papers that were reproduced earlier stay on it."""
    scores = pd.concat(
        pd.read_csv(path, dtype={"our replicates": str, "the paper's": str}).assign(
            paper=path.parent.name
        )
        for path in sorted(out.glob(f"*/{SCORES}"))
    )
    scores = scores[["paper", *scores.columns.drop("paper")]]
    ledger = pd.read_json(out / LEDGER, lines=True, dtype={"version": str})
    spent = ledger.groupby(["command", "version"], sort=False, as_index=False).seconds.sum()
    spent["processor minutes"] = (spent.pop("seconds") / 60).round(1)
    total = ", ".join(f"{verdict}: {scores[verdict].sum()}" for verdict in VERDICTS)
    links = ", ".join(f"[{paper}]({paper}/README.md)" for paper in scores.paper.unique())
    parts = [
        "# Published tables, reproduced",
        f"Printed values by verdict. **{total.capitalize()}.**",
        RULE,
        f"Tables, figures and the reasons for differences: {links}.",
        as_markdown(scores),
        "## Commands",
        "Processor time is that of the machine on which the command ran, and of no other.",
        as_markdown(spent),
    ]
    write_text(out / "README.md", "\n\n".join(parts))
    return scores
