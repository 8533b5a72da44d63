"""A text file, as a sample from all along it and as batches of bounded size."""

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from gpu_detect.sources.errors import NoReadings
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.across import Across, is_one_signal
from gpu_detect.sources.tables.columns import Batch
from gpu_detect.sources.tables.decoding import decoded, file_bytes
from gpu_detect.sources.tables.delimited import text_batch
from gpu_detect.sources.tables.layout import find_layout
from gpu_detect.sources.tables.notes import Notes
from gpu_detect.sources.tables.text import HEAD_LINES, Piece, Text, joined

# A batch, and at most a sample, is this many pieces of about 64 kB. Each row and each column of it
# has a cost of its own, so there are fewer where lines are very short, and more where very long.
PIECES, FEWEST_PIECES, MOST_PIECES = 48, 16, 128
HEAD_BYTES = 1 << 18  # which bounds the search for the header among thousands of columns...
FEWEST_HEAD_LINES = 10  # ...down to this
FIRST_CHUNKS = 64  # in which a second line must begin, unless the file is one long signal


class TextFile:
    def __init__(self, path: Path, options: ReadOptions, across: bool, notes: Notes) -> None:
        self._notes, self._word, delimiter = notes, "line", options.delimiter
        self._chunks = lambda: decoded(file_bytes(path), options, notes)
        if not across and (across := is_one_signal(_start(self._chunks()), options)):
            notes.add("the file is one line: its cells are read as the samples of one signal")
        if across:
            turned = Across(self._chunks(), options)
            self._chunks, self._word, delimiter = turned.__iter__, "cell", turned.delimiter
        text = Text(self._chunks(), notes)
        longest = max(map(len, text.peek(FEWEST_HEAD_LINES)), default=0)
        head = text.peek(min(HEAD_LINES, max(FEWEST_HEAD_LINES, HEAD_BYTES // (longest + 1))))
        self.layout = find_layout(head, delimiter, options.decimal)
        wanted = PIECES + len(self.layout.header) // 16 if len(head[-1]) > 16 else FEWEST_PIECES
        self._pieces_at_once = min(wanted, MOST_PIECES)
        for note in self.layout.notes:
            notes.add(note)

    def sample_and_batches(self) -> tuple[Batch, Iterable[Batch]]:
        """A small table is its own sample and its only batch, and is read once."""
        kept, is_whole = _thinned(self._pieces(), self._pieces_at_once)
        if not kept:
            raise NoReadings("it has no rows")
        sample = self._batch(kept, self._notes if is_whole else Notes())
        if is_whole:
            return sample, [sample]
        pieces = self._pieces()
        groups = iter(lambda: list(islice(pieces, self._pieces_at_once)), [])
        return sample, (self._batch(group, self._notes) for group in groups)

    def _pieces(self) -> Iterator[Piece]:
        text = Text(self._chunks(), self._notes)
        text.drop(self.layout.first_line - 1)
        return text.pieces(self.layout)

    def _batch(self, pieces: list[Piece], notes: Notes) -> Batch:
        return text_batch(joined(pieces), self.layout, notes, self._word)


def _thinned(pieces: Iterator[Piece], most: int) -> tuple[list[Piece], bool]:
    """Evenly spaced pieces with the first and the last, and whether those are all."""
    kept, last, step = list[Piece](), list[Piece](), 1
    for number, piece in enumerate(pieces):
        last = [piece] if number % step else []
        kept += [] if number % step else [piece]
        if len(kept) > most:
            kept, step = kept[::2], 2 * step
    return kept + last, step == 1


def _start(chunks: Iterator[str]) -> str:
    start = ""
    for chunk in islice(chunks, FIRST_CHUNKS):
        if "\n" in (start := start + chunk).rstrip("\n"):
            break
    return start
