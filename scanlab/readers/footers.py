"""The notes under a table."""

import re
from pathlib import Path

from scanlab.readers.delimited import Line
from scanlab.readers.numbers import is_number
from scanlab.readers.omissions import leave_out

_SENTENCE = r"\S+ \S+ \S|:|^[*†‡§¹²³]+ ?\w"  # or any words after a footnote's mark
_RULE = r"-{3,}|_{3,}|={3,}"


def _tell(path: Path, first: int, last: int) -> None:
    lines = (
        f"the note on line {first:,}"
        if first == last
        else f"the notes on lines {first:,} to {last:,}"
    )
    leave_out(f"{lines} of {path.name}")


def without_footer(text: str, path: Path) -> str:
    """Up to a rule such as ---, if no row follows it. Below one, quotation marks may be stray."""
    for rule in re.finditer(rf'(?m)^"?({_RULE})"?[,;\t| ]*$', text):
        below = text[rule.end() :].rstrip().split("\n")
        if not any(map(_is_like_a_row, below)):
            first = text.count("\n", 0, rule.start()) + 1
            _tell(path, first, first + len(below) - 1)
            return text[: rule.start()]
    return text


def _is_like_a_row(line: str) -> bool:
    """Whether a number fills a field of its own, or most of the words are numbers."""
    if re.fullmatch(r'"[^\t]*"[,;\t| ]*', line) and not re.search(r'"\s*[,;|]\s*["\d-]', line):
        return False
    fields, words = (
        (each.replace('"', "") for each in re.split(r"[;\t|]|,(?! )", line)),
        line.split(),
    )
    return any(map(is_number, fields)) or 2 * sum(map(is_number, words)) > len(words)


def without_notes(rows: list[Line], header: Line, path: Path) -> list[Line]:
    """A note is a sentence alone on a line after the last row, or any such line under a rule."""
    end = place = len(rows)
    while place and len(header.fields) > 1:
        place -= 1
        filled = [str(field) for field in rows[place].fields if field != ""]
        is_short = len(filled) < min(len(header.fields), 4)
        is_note = is_short and re.match(r"(?i)#|(source|note)s?\s*:", filled[0])
        is_note = is_note or (len(filled) == 1 and re.search(_SENTENCE, filled[0]))
        if (is_note and end == place + 1) or re.fullmatch(_RULE, "".join(filled)):
            end = place
        elif not (is_note or len(filled) == 1):
            break
    if end < len(rows):
        _tell(path, rows[end].number, rows[-1].number)
    return rows[:end]
