"""One variable's stored values as physical samples, and what tells whether it has only grown."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpu_detect.sources.contents import Contents
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.source import Box
from gpu_detect.sources.variable import Variable, digest_of

BLOCK = 1 << 20  # bytes


class Stored(NamedTuple):
    variable: Variable
    axis: int  # of time
    packing: Packing

    @classmethod
    def of(cls, contents: Contents) -> "Stored":
        return cls(contents.variable, contents.axis, contents.packing)

    @property
    def chunks(self) -> tuple[int, ...]:
        return self._time_last(self.variable.chunks)

    def region(self, box: Box) -> Box:
        """A box whose last axis is time, in stored order."""
        return (*box[: self.axis], box[-1], *box[self.axis : -1])

    def read(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """The samples of a box whose last axis is time, and a row for each absent chunk in it.

        A row has the chunk's first position on each other axis, then the start and stop of its
        samples in the box, and whether it begins there.
        """
        values, parts = self.variable.read_written(self.region(box))
        absent = np.empty((len(parts), len(box) + 2), np.int64)
        if parts:
            ends = np.array([[(s.start, s.stop) for s in self._time_last(part)] for part in parts])
            ends += np.array([side.start for side in box])[:, None]
            origins = ends[..., 0] - ends[..., 0] % self.chunks
            absent[:, :-3], absent[:, -3:-1] = origins[:, :-1], ends[:, -1]
            absent[:, -1] = origins[:, -1] == ends[:, -1, 0]
        order = self._time_last(tuple(range(len(box))))
        return self.packing.unpack(values, parts).transpose(order), absent

    def _time_last(self, items: tuple[Any, ...]) -> tuple[Any, ...]:
        return (*items[: self.axis], *items[self.axis + 1 :], items[self.axis])


def digest(state: Any) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True, default=str).encode()).hexdigest()


def prefix_of(variables: Mapping[str, Contents], length: int) -> dict[str, Any]:
    """JSON that stands for the first `length` samples of some variables of one file."""
    digests = {name: _prefix_digest(contents, length) for name, contents in variables.items()}
    prefix: dict[str, Any] = {"length": length, "digests": digests}
    if text := _text_file(variables):
        prefix["text"] = [size := text.stat().st_size, _text_digest(text, size)]
    return prefix


def grown_from(variables: Mapping[str, Contents], prefix: dict[str, Any]) -> int | None:
    """The sample at which they begin to differ from what `prefix_of` saw, if they only grew."""
    length, digests = prefix["length"], prefix["digests"]
    if all(
        contents.variable.shape[contents.axis] > length
        and digests.get(name) is not None
        and digests[name] == _prefix_digest(contents, length)
        for name, contents in variables.items()
    ):
        return length
    # Text that is appended may also end a line, name a new sensor or bring late rows.
    if (text := _text_file(variables)) and "text" in prefix:
        size, was = prefix["text"]
        return 0 if text.stat().st_size > size and _text_digest(text, size) == was else None
    return None


def _text_file(variables: Mapping[str, Contents]) -> Path | None:
    return next((contents.table.text for contents in variables.values() if contents.table), None)


def _text_digest(path: Path, size: int) -> str:
    with open(path, "rb") as file:
        blocks = (file.read(min(BLOCK, size - at)) for at in range(0, size, BLOCK))
        return digest_of(np.frombuffer(block, np.uint8) for block in blocks)


def _prefix_digest(contents: Contents, length: int) -> str | None:
    # A table's last time may have only some of its rows yet. Growth scans that sample again.
    try:
        return digest(contents.prefix_state(length - bool(contents.table)))
    except MemoryError:
        raise
    except Exception:  # a damaged chunk, which the scan will name; each codec has its own kind
        return None
