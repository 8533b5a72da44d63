"""Whole lines of text from a pipe or file, as many at a time as have arrived."""

import codecs
import io
import os
import queue
import threading
from collections.abc import Iterator
from contextlib import suppress

from gpu_detect.errors import InputError
from gpu_detect.live.feed import NAP, Ending, Notes
from gpu_detect.sources.tables.cells import quoted
from gpu_detect.sources.tables.decoding import ESCAPED, as_cp1252, is_binary, wide_encoding

READ_BYTES, READS_AHEAD = 1 << 16, 32
LONGEST_LINE = 1 << 24
LONGEST_MARK = 4  # bytes that show the encoding


class Arrivals:
    def __init__(self, descriptor: int, encoding: str | None, ending: Ending, notes: Notes) -> None:
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"{encoding!r} is no text encoding. Give --encoding cp1252, say"
            ) from None
        self.descriptor, self.encoding, self.ending = descriptor, encoding, ending
        self.notes = notes
        self.is_complete = False  # whether the input came to its own end
        self.unfinished = ""  # what follows the last line end
        self._lines = 0

    def __iter__(self) -> Iterator[list[str]]:
        for text in self._texts():
            # Joined files carry a mark each. Loggers pad with NUL, and DOS ends with Ctrl-Z.
            for padding in "\ufeff\0\x1a":
                text = text.replace(padding, "")
            *lines, self.unfinished = (self.unfinished + text).split("\n")
            self._lines += len(lines)
            if lines:
                yield lines
            if len(self.unfinished) > LONGEST_LINE:
                raise InputError(f"line {self._lines + 1} does not end. Give one row a line")
        if self.unfinished and not self.is_complete:
            self.notes(f"left out line {self._lines + 1} ({quoted(self.unfinished)}): unfinished")
            self.unfinished = ""

    def _texts(self) -> Iterator[str]:
        batches, start = self._batches(), b""
        while len(start) < LONGEST_MARK and (batch := next(batches, b"")):
            start += batch
        encoding = self.encoding or wide_encoding(start)
        if not encoding and (is_binary(start) or start.startswith(b"\x1f\x8b")):
            raise InputError("it is not text. If it is compressed, unpack it first, as with zcat")
        make = codecs.getincrementaldecoder(encoding or "utf-8")
        decoder = io.IncrementalNewlineDecoder(
            make("strict" if encoding else "surrogateescape"), translate=True
        )
        try:
            yield self._mended(decoder.decode(start))
            for batch in batches:
                yield self._mended(decoder.decode(batch))
            yield self._mended(decoder.decode(b"", final=self.is_complete))
        except UnicodeError as error:
            read = getattr(error, "object", b"")[: getattr(error, "start", 0)]
            line = self._lines + read.count(b"\n") + 1
            raise InputError(
                f"line {line} is not {encoding}. Give the text's encoding with --encoding"
            ) from None

    def _mended(self, text: str) -> str:
        if text.isascii() or not (stray := ESCAPED.search(text)):
            return text
        line, notes = self._lines + text.count("\n", 0, stray.start()) + 1, list[str]()
        text = as_cp1252(text, f"line {line} is not UTF-8", notes)
        self.notes(*notes)
        return text

    def _batches(self) -> Iterator[bytes]:
        reads: queue.Queue[bytes | OSError] = queue.Queue(READS_AHEAD)
        threading.Thread(target=self._read_into, args=[reads], daemon=True).start()
        self.ending.note_activity()
        while True:
            is_last, pieces = self.ending.is_requested, []
            with suppress(queue.Empty):
                pieces.append(reads.get(timeout=NAP))
            pieces += [reads.get() for _ in range(reads.qsize())]
            if batch := b"".join(piece for piece in pieces if isinstance(piece, bytes)):
                yield batch
                self.ending.note_activity()
            if pieces and isinstance(pieces[-1], OSError):
                raise pieces[-1]
            if pieces and not pieces[-1]:
                # Ctrl-C also stops the writer, perhaps in the middle of a number.
                self.is_complete = not self.ending.is_requested
                return
            if is_last or (not pieces and self.ending.has_come):
                return

    def _read_into(self, reads: "queue.Queue[bytes | OSError]") -> None:
        """In a thread, so that a pipe fills a batch while the last one is worked on."""
        try:
            while piece := os.read(self.descriptor, READ_BYTES):
                reads.put(piece)
            reads.put(b"")
        except OSError as error:
            reads.put(error)
