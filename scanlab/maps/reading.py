"""`Reading`: how a map came out of its files."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Reading:
    sources: tuple[str, ...] = ()  # a sentence on each file, with the part that each column plays
    has_controls: bool = False  # whether the population is of cases and controls
    left_out: tuple[str, ...] = ()
    # Why a column that was only guessed could not be read, by role. It matters if it is needed.
    unfit: dict[str, str] = field(default_factory=dict)
