"""`Parameters`: the keys of a SaTScan parameter file."""

import re
from collections.abc import Collection
from pathlib import Path

from scanlab.errors import InputError
from scanlab.readers.text import narrowed, read_text

_FLAGS = {"y": True, "yes": True, "1": True, "n": False, "no": False, "0": False}


class Parameters:
    """Keys have any letter case. One that is absent or empty has its default."""

    def __init__(self, path: Path) -> None:
        self.folder, text = path.parent, read_text(path)
        if not re.search(r"(?im)^\s*\[Input\]", text):
            raise InputError(
                "has no [Input] section, so it is no SaTScan parameter file; or one so old that "
                "SaTScan must open and save it first."
            )
        pairs = re.findall(r"(?m)^[^\S\n]*([^;#\[=\s][^=\n]*?)[^\S\n]*=(.*)$", text)
        self.keys = [key for key, _ in pairs]
        self._values: dict[str, str] = {key.casefold(): value for key, value in reversed(pairs)}

    def text(self, key: str) -> str:
        value = self._values.get(key.casefold(), "")
        value = value.strip(" ") if value.isspace() else value.strip()  # a tab may be a delimiter
        return value[1:-1] if len(value) > 1 and value[0] == value[-1] == '"' else value

    def wrong(self, key: str, problem: str) -> InputError:
        return InputError(f"{key}={self.text(key)}: {problem}.")

    def flag(self, key: str, default: bool = False) -> bool:
        if (value := narrowed(self.text(key)).strip().casefold()) and value not in _FLAGS:
            raise self.wrong(key, "should be y or n")
        return _FLAGS.get(value, default)

    def numbers(self, key: str, *default: float) -> list[float]:
        try:
            return [float(each) for each in self.text(key).replace(",", " ").split()] or list(
                default
            )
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
