"""The scoreboard of all the papers in a folder, and what it cost to fill."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

import scanlab
from scanlab.papers import readings, verdicts
from scanlab.papers.pages import DIFFERENCES, READINGS, SCORES, write_text
from scanlab.papers.verdicts import AGREES, DIFFERS, EXPLAINED, VERDICTS
from scanlab.report.formats import as_markdown, as_text

LEDGER = ".commands.jsonl"
_TITLE = "# Published tables, reproduced"
_MOST_LISTED = 50  # of a table in which most values differ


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


def is_in(out: Path) -> bool:
    """Whether the folder's README is a scoreboard."""
    return (out / LEDGER).exists() or (out / "README.md").read_bytes().startswith(_TITLE.encode())


def _gathered(out: Path, name: str) -> pd.DataFrame:
    """From every paper's folder, as text."""
    files = sorted(out.glob(f"*/{name}"))
    parts = {path.parent.name: pd.read_csv(path, dtype=str) for path in files}
    if not parts:
        return pd.DataFrame(columns=["paper", "table"])
    return pd.concat(parts, names=["paper"]).reset_index(0).reset_index(drop=True)


def _scores(out: Path) -> pd.DataFrame:
    columns = ["paper", "table", *VERDICTS, "our replicates", "the paper's"]
    scores = _gathered(out, SCORES).reindex(columns=columns)
    # A folder from an earlier release has no count of the explained.
    return scores.fillna(dict.fromkeys(VERDICTS, 0)).astype(dict.fromkeys(VERDICTS, int))


def _what_differs(out: Path, scores: pd.DataFrame) -> list[str]:
    comparable = scores[[AGREES, EXPLAINED, DIFFERS]].sum(axis=1)
    is_apart = scores[DIFFERS] > (comparable / 2).clip(lower=_MOST_LISTED)
    apart, left, among = scores[is_apart], scores[DIFFERS][~is_apart], comparable[~is_apart]
    said = [
        f"In {row.paper}'s {row.table} most values differ: they are in "
        f"[its list]({row.paper}/{DIFFERENCES})."
        for row in apart.itertuples()
    ]
    said.append(
        f"{'Elsewhere, of' if said else 'Of'} {among.sum()} comparable values {left.sum()} differ, "
        f"or {left.sum() / max(among.sum(), 1):.1%}."
    )
    rows = _gathered(out, DIFFERENCES)
    rows = rows[~(rows.paper + rows.table).isin(apart.paper + apart.table)]
    return ["## What still differs", " ".join(said), *[as_markdown(rows)] * bool(len(rows))]


def _papers(out: Path, scores: pd.DataFrame) -> list[str]:
    total = ", ".join(f"{verdict}: {scores[verdict].sum()}" for verdict in VERDICTS)
    links = ", ".join(f"[{paper}]({paper}/README.md)" for paper in scores.paper.unique())
    tried = _gathered(out, READINGS)
    tried = tried[tried["comparable values"] != "0"] if len(tried) else tried
    return [
        f"Printed values by verdict. **{total.capitalize()}.**",
        verdicts.RULE,
        f"Tables, figures and the reasons for differences: {links}.",
        "A table with no replicates is computed, not simulated.",
        as_markdown(scores),
        *(["## Readings", readings.RULE, as_markdown(tried)] if len(tried) else []),
        *_what_differs(out, scores),
    ]


def write_scoreboard(out: Path) -> str:
    """What was reproduced earlier stays on it. Returns its main table."""
    scores = _scores(out)
    ledger = pd.read_json(out / LEDGER, lines=True, dtype={"version": str})
    spent = ledger.groupby(["command", "version"], sort=False, as_index=False).seconds.sum()
    spent["processor minutes"] = (spent.pop("seconds") / 60).round(1)
    beside = [f"[{n}]({n}/README.md)" for n in ("gallery", "benchmark") if (out / n).is_dir()]
    parts = [
        _TITLE,
        *(_papers(out, scores) if len(scores) else []),
        *(
            ["## Beside the papers", f"The results of the {' and the '.join(beside)}."]
            * bool(beside)
        ),
        "## Commands",
        "Processor time is that of the machine on which the command ran, and of no other.",
        as_markdown(spent),
    ]
    write_text(out / "README.md", "\n\n".join(parts))
    return as_text(scores)
