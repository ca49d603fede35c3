"""Decodes a text file."""

import codecs
import logging
import re
import unicodedata
from pathlib import Path

from scanlab.errors import InputError

log = logging.getLogger(__name__)

UNDECODED = "\ufffd"  # stands for bytes whose code page is not known
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins as UTF-16's mark does, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüßÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜ‘’“”–—°²€\xa0")
_NARROW = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0x3000: 0x20}


def narrowed(text: str) -> str:
    """Full-width digits, letters and signs as their usual forms.

    >>> narrowed("１２．５")
    '12.5'
    """
    return text if text.isascii() else text.translate(_NARROW)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """With newlines made plain. The caller must refuse any `UNDECODED` that matters."""
    raw = read_bytes(path)
    encoding = _marked_encoding(raw) or encoding
    try:
        text = raw.decode(encoding) if encoding else guessed(raw, path)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{path}: cannot be decoded as {encoding}: {error}.") from None
    if "\0" in text:
        raise InputError(f"{path}: is not a text file.")
    text = unicodedata.normalize("NFC", text)  # macOS writes é as two characters
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in (_MARKS | {codecs.BOM_UTF8: "utf-8"}).items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows by the zero in every other byte.
    even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def guessed(raw: bytes, path: Path) -> str:
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        western = raw.decode("cp1252", errors="replace")
    # Other code pages come out as signs, or as whole words of accented letters.
    foreign = re.findall(r"[^\0-\x7f]+", western)
    if all(len(run) <= 2 and set(run) <= _WESTERN for run in foreign) and "Ã" not in western:
        example = re.findall(r"\w*[^\0-\x7f]\w*", western)[0]
        log.warning("%s is not UTF-8. It was read as Windows-1252, which gives %r.", path, example)
        return western
    return raw.decode("utf-8", errors="replace")


def decoded(text: str) -> str:
    if UNDECODED in text:
        raise InputError(
            f"{text!r} is not UTF-8, and its code page cannot be told. Save the file as UTF-8, or "
            "give the map an `encoding` such as 'cp1250' or 'shift_jis'."
        )
    return unicodedata.normalize("NFC", text)
