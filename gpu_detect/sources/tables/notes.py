"""What to tell the user about a table, each thing once however many batches show it."""

from collections import Counter
from collections.abc import Iterator


class Notes:
    def __init__(self) -> None:
        self._texts: dict[str, str] = {}
        self._first: dict[str, str] = {}
        self.counts = Counter[str]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts.values())

    def add(self, text: str, kind: str | None = None) -> None:
        """Of several notes of one `kind`, the first is kept."""
        self._texts.setdefault(kind or text, text)

    def count(self, what: str, rows: int, first: str, then: str = "") -> None:
        """Adds to a running total, as in "skipped rows with no time (12, first line 7)"."""
        self.counts[what] += int(rows)
        first = self._first.setdefault(what, first)
        self._texts[what] = f"{what} ({self.counts[what]:,}, first {first}){then}"
