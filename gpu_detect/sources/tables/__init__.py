"""CSV, plain text columns and Parquet, as channels over time.

`parquet` and `text_file` cut a table into batches of cells, the latter by way of `decoding`,
`text`, `layout` and `delimited`. The `reader`, which `watch` and frames in memory also use, gives
the cells their meaning. `ordering` sorts the rows, and the `store` holds them.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.tables.across import doubt_the_shape
from gpu_detect.sources.tables.notes import Notes
from gpu_detect.sources.tables.parquet import Parquet, is_parquet
from gpu_detect.sources.tables.reader import Reader
from gpu_detect.sources.tables.store import Store
from gpu_detect.sources.tables.text_file import TextFile
from gpu_detect.sources.variable import InMemory, file_state


def table_contents(path: Path, options: ReadOptions, across: bool) -> Contents:
    """With `across`, each line of the text is a channel, and time runs along it."""
    store, notes = _read(path, options, across)
    # One packing for every table, since an appended row may turn whole numbers into floats.
    packing = Packing(InMemory("", np.empty(0)))
    return Contents(store, 1, store.labels(notes), packing, notes, partial(file_state, path))


def read_table(
    path: str | os.PathLike[str], options: ReadOptions, across: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """All the channels in memory, indexed by ascending time or by row, and the notes."""
    store, notes = _read(Path(path), options, across)
    index = times.at(np.arange(times.length)) if (times := store.times()) else None
    return pd.DataFrame(store.read_all().T, index, store.names), notes


def _read(path: Path, options: ReadOptions, across: bool) -> tuple[Store, list[str]]:
    notes = Notes()
    try:
        if (is_typed := is_parquet(path)) and across:
            raise InputError("a Parquet table's time runs down its rows. Drop --axis")
        table = Parquet(path, notes) if is_typed else TextFile(path, options, across, notes)
        sample, batches = table.sample_and_batches()
        doubt_the_shape(sample, notes)
        reader = Reader(sample, options, notes, table.layout)
        del sample
        return Store(reader, batches), [*notes]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
