"""A limit on nested JSON and TOML. Python can parse more levels than it can print or pickle."""

from typing import Any


def is_deeper(document: Any, levels: int) -> bool:
    if not isinstance(document, dict | list):
        return False
    items = document.values() if isinstance(document, dict) else document
    return levels == 0 or any(is_deeper(item, levels - 1) for item in items)
