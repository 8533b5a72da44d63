"""Bytes from a pipe or file, as many at a time as have arrived."""

import os
import queue
import threading
from collections.abc import Iterator
from contextlib import suppress

from gpu_detect.live.feed import NAP, Ending

READ_BYTES, READS_AHEAD = 1 << 16, 32


class Arrivals:
    def __init__(self, descriptor: int, ending: Ending) -> None:
        self.descriptor, self.ending = descriptor, ending
        self.is_complete = False  # whether the input came to its own end

    def __iter__(self) -> Iterator[bytes]:
        reads: queue.Queue[bytes | OSError] = queue.Queue(READS_AHEAD)
        # The thread may outlive the input, whose descriptor could then be another file's.
        own = os.dup(self.descriptor)
        threading.Thread(target=self._read_into, args=[reads, own], daemon=True).start()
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

    def _read_into(self, reads: "queue.Queue[bytes | OSError]", descriptor: int) -> None:
        """In a thread, so that a pipe fills a batch while the last one is worked on."""
        try:
            while piece := os.read(descriptor, READ_BYTES):
                reads.put(piece)
            reads.put(b"")
        except OSError as error:
            reads.put(error)
        finally:
            os.close(descriptor)
