"""CSV, plain text columns and Parquet, as channels over time.

`parquet` and `text_file` cut a table into batches of cells, the latter by way of `decoding`,
`text`, `layout` and `delimited`. The `reader`, which `watch` and frames in memory also use, gives
the cells their meaning. `ordering` sorts the rows, and the `store` holds them.
"""

from functools import partial
from pathlib import Path

from gpu_detect.errors import InputError
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.packing import UNPACKED
from gpu_detect.sources.tables.across import doubt_the_shape
from gpu_detect.sources.tables.notes import Notes
from gpu_detect.sources.tables.parquet import Parquet, is_parquet
from gpu_detect.sources.tables.reader import Reader
from gpu_detect.sources.tables.store import StoredTable
from gpu_detect.sources.tables.text_file import TextFile
from gpu_detect.sources.variable import file_state


def table_contents(path: Path, options: ReadOptions, across: bool) -> Contents:
    """With `across`, each line of the text is a channel, and time runs along it."""
    found = Notes()
    if (is_typed := is_parquet(path)) and across:
        raise InputError("a Parquet table's time runs down its rows. Drop --axis")
    table = Parquet(path, found) if is_typed else TextFile(path, options, across, found)
    sample, batches = table.sample_and_batches()
    doubt_the_shape(sample, found)
    reader = Reader(sample, options, found, table.layout)
    del sample
    store, notes = StoredTable(reader, batches), [*found]
    labels, facts = store.labels(notes), store.facts._replace(text=None if is_typed else path)
    state = partial(file_state, path)
    return Contents(store, 1, UNPACKED, labels, tuple(notes), state, table=facts)
