"""Room for more arrays than memory should hold."""

import math
import tempfile
import threading
import weakref
from functools import cached_property
from typing import IO, Any

import numpy as np

from gpu_detect.errors import InputError

IN_MEMORY = 1 << 24  # bytes


class Spill:
    """Holds the first arrays as they are, and later ones in a temporary file.

    The file has no name, so it goes with the process, even after a kill. It is not mapped,
    because mapped pages count as the process's memory.
    """

    def __init__(self) -> None:
        self._size, self._lock = 0, threading.Lock()

    def keep(self, array: np.ndarray) -> "Kept":
        self._size += array.nbytes
        if self._size <= IN_MEMORY:
            return array
        try:
            with self._lock:
                offset = self._file.seek(0, 2)
                self._file.write(np.ascontiguousarray(array).data)
                self._file.flush()
        except OSError as error:
            raise InputError(
                f"its values cannot be kept in a temporary file: {error.strerror}. "
                "Set TMPDIR to a folder with room for 16 bytes a cell"
            ) from None
        return OnDisk(self, offset, array.shape, array.dtype)

    def read_into(self, array: np.ndarray, offset: int) -> None:
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(array.data)  # type: ignore[attr-defined]

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile(prefix="gpu-detect-")  # noqa: SIM115
        weakref.finalize(self, _discard, file)
        return file


def _discard(file: Any) -> None:
    file.raw.close()  # a full disk would fail the flush of an ordinary close


class OnDisk:
    """An array that is read by slices of its first axis."""

    def __init__(self, spill: Spill, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._spill, self._offset, self.shape, self.dtype = spill, offset, shape, dtype

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(self.shape[0])
        values = np.empty((stop - start, *self.shape[1:]), self.dtype)
        if values.size:
            row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
            self._spill.read_into(values, self._offset + start * row_bytes)
        return values


Kept = np.ndarray | OnDisk
