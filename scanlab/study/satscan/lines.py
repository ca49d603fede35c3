"""Decides which lines of a parameter file apply, and tells the user of those that do not.

SaTScan looks for each key in one section, which depends on the file's `Version`. It takes the first
section of that name and the first such key in it, in any letter case, and ignores all else.
"""

import logging
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from scanlab.errors import InputError, listing
from scanlab.readers.text import read_text
from scanlab.study.satscan.keys import (
    EARLIEST,
    LATEST,
    Version,
    dotted,
    nearest_key,
    places_of,
    sections_of,
)

log = logging.getLogger(__name__)

_BYTES_SEARCHED = 1 << 18


class Line(NamedTuple):
    """A line that is neither blank, a comment nor a section's heading."""

    number: int
    heading: str  # As it was typed, with its brackets. It is empty above the first section.
    is_in_repeated_section: bool
    key: str
    value: str | None  # It is None if the line has no equals sign.

    def __str__(self) -> str:
        return self.key if self.value is None else f"{self.key}={self.value}"

    def is_in(self, sections: list[str]) -> bool:
        return any(self.heading.casefold() == f"[{each}]".casefold() for each in sections)

    @property
    def is_off(self) -> bool:
        return (self.value or "").strip().casefold() in ("", "n", "no")


def is_parameter_file(path: Path) -> bool:
    """Tell whether a file ends in .prm, or has an [Input] section that names a file."""
    if path.suffix.lower() == ".prm":
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            start = file.read(_BYTES_SEARCHED)
    except OSError:
        return False  # Whichever reader comes next will say why.
    if start.startswith(b"PK\3\4"):
        return False  # A zip archive may hold a parameter file, uncompressed.
    # Without zeros and byte order marks, the words sought are the same in UTF-8, -16 and -32.
    text = start.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    has_section = re.search(r"(?im)^[ \t]*\[Input( Files)?\]", text)
    return bool(has_section and re.search(r"(?im)^[ \t]*(Case|Coordinates)File[ \t]*=", text))


def applied_lines(path: Path) -> tuple[list[Line], Version | None]:
    """Return the lines that apply, and the version by whose sections they were chosen.

    A file whose only heading is [Input] is no file of SaTScan's, which would find no results file
    in it. It is a list of keys that are all meant to apply, and its version is None.
    """
    lines, headings = _split(read_text(path))
    is_input = [heading.casefold().startswith("[input]") for heading in headings]
    if not any(is_input):
        raise InputError(
            "has no [Input] section, so it is no SaTScan parameter file; or one so old that "
            "SaTScan must open and save it first."
        )
    version = None if all(is_input) else _version(lines)
    applied: dict[str, Line] = {}
    ignored: list[tuple[Line, str]] = []
    for line in lines:
        if reason := _why_ignored(line, version):
            ignored.append((line, reason))
        elif applied.setdefault(line.key.casefold(), line).value != line.value:
            first = applied[line.key.casefold()]
            ignored.append((line, f"SaTScan takes the first, {str(first)!r}."))
    _refuse_unknown([line for line, _ in ignored if line.key.casefold() not in applied], version)
    _note_ignored(path, ignored)
    if version is None and any("Input" not in sections_of(key, LATEST) for key in applied):
        log.warning(
            "%s has no section but [Input], so its keys are applied wherever they stand. SaTScan "
            "would read each only in its own section.",
            path.name,
        )
    return list(applied.values()), version


def _split(text: str) -> tuple[list[Line], list[str]]:
    """Return a file's lines, and the headings of its sections."""
    lines: list[Line] = []
    headings: list[str] = []
    heading, is_repeated = "", False
    for number, typed in enumerate(text.split("\n"), 1):
        if typed.strip().startswith("["):
            heading = typed.strip()
            is_repeated = heading.casefold() in map(str.casefold, headings)
            headings.append(heading)
        elif typed.strip() and not typed.strip().startswith((";", "#")):
            key, equals, value = typed.partition("=")
            value = value.strip(" ") if value.isspace() else value.strip()  # A tab may be meant.
            if len(value) > 1 and value[0] == value[-1] == '"':
                value = value[1:-1]
            lines.append(Line(number, heading, is_repeated, key.strip(), value if equals else None))
    return lines, headings


def _version(lines: list[Line]) -> Version:
    """Return the file's version. SaTScan takes a file that gives none for one of its own."""
    given = [
        line
        for line in lines
        if line.key.casefold() == "version"
        and line.is_in(["System"])
        and not line.is_in_repeated_section
    ]
    if not given or not given[0].value:
        return LATEST
    parts = re.match(r"(\d+)\.(\d+)(?:\.(\d+))?", given[0].value)
    if not parts:
        raise InputError(f"{given[0]}: should be a version such as {dotted(LATEST)}.")
    version = tuple(map(int, parts.groups("0")))
    if version < EARLIEST:
        raise InputError(
            f"{given[0]}: is older than {dotted(EARLIEST[:2])}, so SaTScan must open and save the "
            "file first."
        )
    return version


def _why_ignored(line: Line, version: Version | None) -> str | None:
    """Return a sentence that says why a line does not apply, or None if it does."""
    if line.value is None:
        return "A setting is written as Key=value, and a comment starts with a semicolon."
    places = places_of(line.key)
    if not places:
        unknown = f"SaTScan {dotted(LATEST)} has no such key."
        if nearest := nearest_key(line.key, version or LATEST):
            section = sections_of(nearest, version or LATEST)[0]
            return f"{unknown} Did you mean {nearest!r}, in [{section}]?"
        return unknown
    if version is None:
        return None
    sections = sections_of(line.key, version)
    if not sections:
        first, last = min(each.first for each in places), max(each.last for each in places)
        limit = f"from {dotted(first)} on" if version < first else f"up to {dotted(last)}"
        return (
            f"SaTScan reads that only in [{places[0].section}] of versions {limit}, and this file "
            f"is read as version {dotted(version)}."
        )
    if not line.is_in(sections):
        where = f"in {line.heading}" if line.heading else "above the first section"
        return (
            f"SaTScan ignores that {where}. To apply it in a file of version {dotted(version)}, "
            f"move it to [{sections[0]}]."
        )
    if line.is_in_repeated_section:
        return f"SaTScan reads only the first {line.heading} section. To apply it, move it there."
    return None


def _refuse_unknown(ignored: list[Line], version: Version | None) -> None:
    """Refuse what is switched on, where we cannot be sure that it is meant to have no effect."""
    switched_on = [line for line in ignored if not line.is_off]
    if version is None:
        unknown = [
            line.key
            for line in switched_on
            if not (places_of(line.key) or nearest_key(line.key, LATEST))
        ]
        if unknown:
            raise InputError(
                f"{listing(unknown)}: no key of SaTScan {dotted(LATEST[:2])}, so what it would "
                "change is not known. Put ; before its line to go on without it."
            )
    elif version > LATEST:
        # A later version may have a new key, or may have moved an old one to another section.
        unknown = [
            f"{line} in {line.heading}"
            for line in switched_on
            if line.heading
            and not line.is_in_repeated_section
            and (sections_of(line.key, version) or not places_of(line.key))
        ]
        if unknown:
            raise InputError(
                f"{listing(unknown)}: SaTScan {dotted(LATEST)} has no such key there, and what it "
                f"changes in version {dotted(version)} is not known. Put ; before its line to go "
                "on without it."
            )


def _note_ignored(path: Path, ignored: list[tuple[Line, str]]) -> None:
    """Give one note for each reason, which names every line that it holds for."""
    by_reason = defaultdict(list)
    for line, reason in ignored:
        by_reason[reason].append(f"{str(line)!r} (line {line.number})")
    for reason, lines in by_reason.items():
        log.warning("%s: ignored, and NOT applied: %s. %s", path.name, ", ".join(lines), reason)
