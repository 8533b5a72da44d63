"""Work arrays that each thread keeps between calls.

Fresh pages from the operating system cost as much as a kernel's own pass over them.
"""

import math
import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

Made = TypeVar("Made")
_local = threading.local()


def scratch(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An uninitialised array, valid until this thread asks for `name` again."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    kept = _local.__dict__
    if name not in kept or len(kept[name]) < size:
        kept[name] = np.empty(size, np.uint8)
    return kept[name][:size].view(dtype).reshape(shape)


def per_thread(make: Callable[..., Made]) -> Callable[..., Made]:
    """Remember this thread's last set of work arrays, as tile after tile has the same shape."""
    last = threading.local()

    def remembered(*shape: int) -> Made:
        if getattr(last, "shape", None) != shape:
            last.shape = last.made = None  # should `make` fail, nothing stale is kept
            last.made, last.shape = make(*shape), shape
        return last.made

    return remembered
