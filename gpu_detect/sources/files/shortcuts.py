"""Quick ways to read a file that is just like one already read.

Working out a file's meaning takes tens of milliseconds, and most files of an archive mean the same.
A shortcut *looks* at a file, and gives its times and a signature of all else that its meaning
depends on. It is trusted only for signatures on which it agreed with the full reader.
"""

import os
from collections.abc import Hashable
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np

from gpu_detect.sources.contents import Contents
from gpu_detect.sources.files import quick_hdf5, quick_tables, twins
from gpu_detect.sources.files.clocks import Counts
from gpu_detect.sources.options import ReadOptions

Shortcut = dict[str, Any]  # JSON. Its "format" is hdf5, parquet, or a delimiter


def look(shortcut: Shortcut, path: str) -> tuple[Hashable, Counts] | None:
    """None if the file needs the full reader, which will also explain any fault."""
    try:
        return _module(shortcut).look(shortcut, path)
    except MemoryError:
        raise
    except Exception:  # each library has its own kinds
        return None


def learn(
    path: str, variables: dict[str, Contents], keys: np.ndarray, options: ReadOptions
) -> tuple[Shortcut, Hashable] | None:
    """A shortcut that reads this file as the full reader did, and the file's signature."""
    with suppress(Exception):  # whatever a shortcut cannot read is left to the full reader
        if "" in variables:
            candidates = quick_tables.candidates(path, variables[""], keys, options)
        else:
            candidates = quick_hdf5.candidates(path, variables)
        for shortcut in candidates:
            if (found := look(shortcut, path)) and np.array_equal(found[1].keys(), keys):
                return shortcut, found[0]
    return None


def open_by(shortcut: Shortcut, path: str, name: str, options: ReadOptions) -> Contents:
    if "places" in shortcut and os.path.getsize(path) == shortcut["size"]:
        return twins.open_stored(shortcut, path, name, options)
    return _module(shortcut).open_stored(shortcut, path, name, options)


def _module(shortcut: Shortcut) -> ModuleType:
    return quick_hdf5 if shortcut["format"] == "hdf5" else quick_tables
