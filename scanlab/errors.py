"""The errors that users see, and helpers for wording them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from unicodedata import category

RESUME = "Finished chunks are kept: run the same command to resume."


class InputError(ValueError):
    """Something the user supplied is wrong. The message says what, and how to mend it.

    >>> scanlab.open("missing.zarr")
    Traceback (most recent call last):
    scanlab.errors.InputError: missing.zarr: no such store. `scanlab run` makes one.
    """


class ChangedCodeError(InputError):
    """On some worker, a user's code does not give the outcomes that the store holds."""


class CheckError(AssertionError):
    """A generator, a method or a measure does not keep to its protocol.

    >>> try:
    ...     scanlab.check_method(lambda map, counts, rng: "no answer")
    ... except scanlab.CheckError as error:
    ...     print("should be (statistic, regions)" in str(error))
    True
    """


class UnfinishedError(RuntimeError):
    """A run ended with work left. What was finished is in the store.

    >>> try:
    ...     scanlab.run(study, "example.zarr", max_time=0)
    ... except scanlab.UnfinishedError as error:
    ...     print(error)
    Stopped at the time limit. Finished chunks are kept: run the same command to resume.
    """


class ReplicateError(UnfinishedError):
    """One data set could not be made or analysed. The message says which."""

    by_row: dict[int, str] | None = None  # the errors of all of a chunk's scenarios that failed


class MethodError(ReplicateError):
    """A method failed on it."""


class GeneratorError(ReplicateError):
    """A generator failed on it."""


def printable(text: str) -> str:
    """Text with newlines and terminal escapes spelled out.

    >>> print(printable("a\\nb"))
    a\\nb
    """
    return "".join(ascii(c)[1:-1] if category(c) in ("Cc", "Zl", "Zp") else c for c in text)


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put the name of a file or key in front of any `InputError` raised within."""
    subject = printable(str(subject))
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{subject}: "):
            raise
        raise InputError(f"{subject}: {error}") from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid choice.

    >>> suggest("replicats", ["seed", "replicates"])
    "Did you mean 'replicates'?"
    """
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from {listing(by_folded.values(), most=20)}."


def listing(items: Iterable[object], *, most: int = 8) -> str:
    """The first few items, quoted.

    >>> listing("abc", most=2)
    "'a', 'b' and 1 more"
    """
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def missing_extra(what: str, extra: str, *packages: str) -> InputError:
    command = " ".join(f'"{package}"' for package in packages)
    return InputError(f"{what} needs scanlab's {extra!r} extra. Install it: pip install {command}")


def counted(number: float, noun: str) -> str:
    """
    >>> counted(1, "row"), counted(12000, "case")
    ('1 row', '12,000 cases')
    """
    return f"{number:,.10g} {noun}{'' if number == 1 else 's'}"
