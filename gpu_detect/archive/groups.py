"""The largest groups of a result, for run.json and the scan's summary."""

import json
from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from gpu_detect.archive import words
from gpu_detect.terminal import printable

if TYPE_CHECKING:
    import numpy as np
    import pyarrow.parquet as pq

GROUPS_KEPT, GROUPS_SHOWN = 10, 3
BATCH_ROWS = 1 << 16
MOST_EVENTS = 20_000_000  # which take about 1.5 GB


def largest_groups(
    events_path: str | PathLike[str], most: int = GROUPS_KEPT
) -> list[dict[str, Any]] | None:
    """The first rows of `group` for a scan's events.parquet, fit for JSON.

    Only each event's interval and channel number are held in memory. Where even those are too
    many, the answer is None, so that a scan of any size can finish.
    """
    # Here, since the command's help needs `group_lines` and must load no numerical library.
    import numpy as np
    import pyarrow as pa
    import pyarrow.parquet as pq

    from gpu_detect.detection.coincidence import count_channels, find_coincidences
    from gpu_detect.detection.group import FALSE_ALARMS, describe

    with pq.ParquetFile(events_path, buffer_size=1 << 16, pre_buffer=False) as file:
        if file.metadata.num_rows > MOST_EVENTS:
            return None
        starts, stops, channels = _intervals(file)
        group, by_chance = find_coincidences(starts, stops, channels, FALSE_ALARMS)
        if not len(by_chance):
            return []
        rows = np.flatnonzero(group >= 0)
        sizes = count_channels(group[rows], channels[rows], len(by_chance))
        places = np.bincount(group[rows], starts[rows]) / np.bincount(group[rows])
        largest = np.sort(np.lexsort([places, -sizes])[:most])
        is_kept = np.isin(group, largest)
        kept, first = [], 0
        for batch in file.iter_batches(BATCH_ROWS):
            kept.append(batch.filter(is_kept[first : first + len(batch)]))
            first += len(batch)
    events, numbers = pa.Table.from_batches(kept).to_pandas(), largest.searchsorted(group[is_kept])
    at = events["index"].to_numpy()
    groups = describe(events, numbers, channels[is_kept], at, by_chance[largest])
    if "time" in groups and groups["time"].dtype.kind not in "iuf":
        groups["time"] = groups["time"].astype(str)
    return json.loads(groups.to_json(orient="records", double_precision=15, default_handler=str))


def _intervals(file: "pq.ParquetFile") -> tuple["np.ndarray", "np.ndarray", "np.ndarray"]:
    """The table is sorted by channel, so a new name is a new channel."""
    import numpy as np

    count, at, last = file.metadata.num_rows, 0, None
    (starts, stops), is_new = np.empty((2, count), np.int64), np.ones(count, bool)
    labels = [name for name in ("variable", "channel") if name in file.schema_arrow.names]
    for batch in file.iter_batches(BATCH_ROWS, columns=[*labels, "index_low", "index_high"]):
        *names, low, high = (column.to_numpy(zero_copy_only=False) for column in batch.columns)
        part = slice(at, at + len(batch))
        starts[part], stops[part] = low - 1, high
        is_new[part][1:] = np.any([own[1:] != own[:-1] for own in names], axis=0)
        is_new[at], last = [own[0] for own in names] != last, [own[-1] for own in names]
        at = part.stop
    return starts, stops, is_new.cumsum(dtype=np.int32)


def group_lines(groups: Sequence[dict[str, Any]] | None) -> list[str]:
    """The first few of `largest_groups`, for a terminal."""
    if groups is None:
        return ["There are too many events to group here. Run: gpu-detect report OUT --groups FILE"]
    lines = []
    for found in groups[:GROUPS_SHOWN]:
        place = f"index {found['index']}"
        place = place if found.get("time") is None else f"{found['time']} ({place})"
        lines.append(printable(f"Shared by {words.count(found['channels'], 'channel')}: {place}"))
    return lines
