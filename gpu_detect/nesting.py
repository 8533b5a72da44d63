"""A limit on nested JSON and TOML. Python can parse more levels than it can print or pickle."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

DEEPEST = 100  # levels


def parsed(loads: Callable[[Any], Any], text: str | bytes) -> Any:
    """`loads(text)`, with a ValueError for a deep document as for any other bad one."""
    with suppress(RecursionError):
        if not _is_deeper(document := loads(text), DEEPEST):
            return document
    raise ValueError(f"it is nested over {DEEPEST} levels deep")


def _is_deeper(document: Any, levels: int) -> bool:
    if not isinstance(document, dict | list):
        return False
    items = document.values() if isinstance(document, dict) else document
    return levels == 0 or any(_is_deeper(item, levels - 1) for item in items)
