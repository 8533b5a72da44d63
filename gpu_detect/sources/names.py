"""Names from files: split into words, and listed in messages."""

import re
from collections.abc import Sequence


def words_in(name: str, numbers: bool = False) -> list[str]:
    """`windDir`, `WIND_DIR` and `Wind dir.` all give wind and dir."""
    pattern = r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])" + r"|\d+" * numbers
    return [word.lower() for word in re.findall(pattern, name)]


def listed(names: Sequence[object], most: int = 10, total: int | None = None) -> str:
    """As in "a, b and 7 more". `total` counts them all, if only the first are given."""
    more = (total or len(names)) - len(shown := names[:most])
    return ", ".join(map(str, shown)) + (f" and {more:,} more" if more else "")
