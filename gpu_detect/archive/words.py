"""Numbers and unscanned parts, as people read them."""

from typing import Any

from gpu_detect.sources.names import listed

NAMES_SHOWN = 5


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def size(byte_count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB", "PB"):
        if byte_count < 999.5:
            return f"{byte_count:.3g} {unit}"
        byte_count /= 1000
    return f"{byte_count:.3g} EB"


def not_scanned_line(entry: dict[str, Any]) -> str:
    """One entry of run.json's `not_scanned`."""
    if "file" in entry:
        return f"{entry['file']}: {entry['reason']}"
    total = entry["channel_count"]
    names = listed(entry["channels"], NAMES_SHOWN, total)
    return (
        f"{'channel' if total == 1 else 'channels'} {names}, "
        f"samples {entry['start']} to {entry['stop'] - 1}: {entry['reason']}"
    )
