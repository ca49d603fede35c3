"""What can be asked for by name."""

import sys
from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name

from scanlab.bundled import bundled
from scanlab.generators.registry import GENERATORS
from scanlab.maps.catalogue.benchmark import FAMILIES
from scanlab.maps.catalogue.registry import CATALOGUE
from scanlab.methods.registry import ADAPTIVE_WINDOWS, STATISTICS
from scanlab.results.registry import MEASURES
from scanlab.windows.registry import WINDOWS


def inventory(papers: Mapping[str, str]) -> str:
    lists = {
        "Studies (scanlab run NAME)": _first_lines(bundled("studies")),
        "Papers (scanlab reproduce NAME)": papers,
        "Maps ([map] name = ...)": {
            name: f"{entry.summary}\n{entry.source}" for name, entry in CATALOGUE.items()
        },
        'Data sets on northeast (datasets = "benchmark:NAME")': FAMILIES,
        "Cluster configs (--cluster NAME)": _first_lines(bundled("cluster_configs")),
        "Generators (chosen by a key of an alternative)": {
            each.chosen_by: _first_line(each) for each in GENERATORS.values()
        },
        "Windows (window = ...)": {
            name: _first_line(resolve_name(each)) for name, each in WINDOWS.items()
        }
        | {name: _first_line(each) for name, each in ADAPTIVE_WINDOWS.items()},
        "Statistics (statistic = ...)": {
            name: _first_line(each) for name, each in STATISTICS.items()
        },
        "Measures (scanlab table STORE NAME)": {
            name: measure.summary for name, measure in MEASURES.items()
        },
    }
    return "\n\n".join(f"{title}\n{_columns(items)}" for title, items in lists.items() if items)


def _first_line(kind: object) -> str:
    """Its file opens by saying what it is."""
    return str(sys.modules[kind.__module__].__doc__).partition("\n")[0]


def _first_lines(files: Mapping[str, Path]) -> dict[str, str]:
    """A bundled file opens with a comment that says what it is."""
    return {
        name: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        for name, path in files.items()
    }


def _columns(items: Mapping[str, str]) -> str:
    width = max(map(len, items))
    onward = "\n" + " " * (width + 4)
    return "\n".join(
        f"  {name:{width}}  " + onward.join(text.splitlines()) for name, text in items.items()
    )
