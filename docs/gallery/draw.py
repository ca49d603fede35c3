"""Runs the gallery's studies in the working folder, and draws its figures as its page says."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import scanlab

PAGE = Path(__file__).parents[1] / "gallery.md"


def figures(client: Any = None, replicates: int | None = None) -> Iterator[tuple[str, bytes]]:
    """Each as a notebook would show it. With `replicates`, the studies are run that small."""
    fewer = {"replicates": replicates, "null.replicates": 99} if replicates else {}
    blocks = re.findall(r"^```python figure=(.*)\n((?s:.*?))^```", PAGE.read_text("utf-8"), re.M)
    for name, code in blocks:
        scanlab.run(scanlab.Study.from_file(f"gallery/{name}", overrides=fewer), client=client)
        if replicates:
            code = code.replace("replicates=1000", f"replicates={replicates}")
        *setting, last = map(ast.unparse, ast.parse(code).body)
        notebook: dict[str, Any] = {"__name__": "__main__", "scanlab": scanlab}
        exec("\n".join(setting), notebook)
        yield name, eval(last, notebook)._repr_png_()[0]


if __name__ == "__main__":
    for name, image in figures():
        Path(__file__).with_name(f"{name}.png").write_bytes(image)
