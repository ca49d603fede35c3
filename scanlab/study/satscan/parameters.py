"""`Parameters`: the keys of a SaTScan parameter file."""

import re
from collections.abc import Collection
from pathlib import Path

from scanlab.errors import InputError
from scanlab.readers.text import narrowed
from scanlab.study.satscan.lines import applied_lines

_FLAGS = {"y": True, "yes": True, "1": True, "n": False, "no": False, "0": False}


class Parameters:
    """The values that apply. Keys have any letter case, and an empty one has its default.

    `version` is None in a file whose only section is [Input], which SaTScan could not run.
    """

    def __init__(self, path: Path) -> None:
        lines, self.version = applied_lines(path)
        self.folder = path.parent
        self.keys = [line.key for line in lines]
        self._values = {line.key.casefold(): line.value or "" for line in lines}

    def text(self, key: str) -> str:
        return self._values.get(key.casefold(), "")

    def is_older_than(self, *version: int) -> bool:
        return self.version is not None and self.version < version

    def wrong(self, key: str, problem: str) -> InputError:
        return InputError(f"{key}={self.text(key)}: {problem}.")

    def flag(self, key: str, default: bool = False) -> bool:
        if (value := narrowed(self.text(key)).strip().casefold()) and value not in _FLAGS:
            raise self.wrong(key, "should be y or n")
        return _FLAGS.get(value, default)

    def numbers(self, key: str, *default: float) -> list[float]:
        # SaTScan stops at the end of a number, so a comment may follow one.
        text = re.sub(r"(;|#|//)\s*[A-Za-z].*", "", self.text(key))
        try:
            return [float(each) for each in text.replace(",", " ").split()] or list(default)
        except ValueError:
            raise self.wrong(key, "should be a number") from None

    def number(self, key: str, default: float) -> float:
        found, *others = self.numbers(key, default)
        if others or not 0 <= found < 1e15:
            raise self.wrong(key, "should be one number, with a point for decimals")
        return found

    def whole(self, key: str, default: int, choices: Collection[int] | None = None) -> int:
        found = self.number(key, default)
        if found % 1 or (choices is not None and found not in choices):
            raise self.wrong(
                key, f"should be one of {list(choices)}" if choices else "should be whole"
            )
        return int(found)

    def file(self, key: str) -> Path:
        """From this file's folder. Of another machine's path, as much of the end as is there."""
        if not (given := self.text(key).strip()):
            raise InputError(f"{key} names no file, and this analysis needs one.")
        if (self.folder / given).is_file():
            return Path(given)
        parts = re.split(r"[\\/]+", given)
        for start in range(len(parts)):
            found = self.folder
            for part in parts[start:]:
                names = {each.name.casefold(): each.name for each in found.glob("*")}
                found /= part if (found / part).exists() else names.get(part.casefold(), part)
            if found.is_file():
                return found.relative_to(self.folder)
        raise self.wrong(key, f"is not there, and there is no {parts[-1]!r} beside this file")
