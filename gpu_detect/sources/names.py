"""Names from files: split into words, and listed in messages."""

import re
from collections.abc import Mapping, Sequence


def words_in(name: str, numbers: bool = False) -> list[str]:
    """`windDir`, `WIND_DIR` and `Wind dir.` all give wind and dir."""
    pattern = r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])" + r"|\d+" * numbers
    return [word.lower() for word in re.findall(pattern, name)]


def listed(names: Sequence[object], most: int = 10, total: int | None = None) -> str:
    """As in "a, b and 7 more". `total` counts them all, if only the first are given."""
    more = (total or len(names)) - len(shown := names[:most])
    return ", ".join(map(str, shown)) + (f" and {more:,} more" if more else "")


def notes_of(variables: Mapping[str, Sequence[str]]) -> list[str]:
    """Each variable's notes in one list, with the names of those that a note is about."""
    owners: dict[str, list[str]] = {}
    for name, notes in variables.items():
        for note in dict.fromkeys(notes):
            owners.setdefault(note, []).append(name)
    return [
        note if len(names) == len(variables) else f"{', '.join(names)}: {note}"
        for note, names in owners.items()
    ]
