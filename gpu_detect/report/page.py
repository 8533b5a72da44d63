"""A scan's result as one HTML page that needs nothing else."""

import base64
import hashlib
import json
import os
import re
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.archive.results import Run, open_result
from gpu_detect.archive.words import count
from gpu_detect.errors import InputError
from gpu_detect.report import summary
from gpu_detect.report.batches import event_batches
from gpu_detect.report.event_map import EventMap
from gpu_detect.report.event_table import strongest, table_columns, with_neighbours
from gpu_detect.report.files import new_file
from gpu_detect.report.kinds import kinds_for
from gpu_detect.report.labels import time_labels, times_at
from gpu_detect.report.pictures import picture
from gpu_detect.sources.source import Source

PICTURES = 12
TABLE_BYTES = 5_000_000  # the other parts of the page are bounded too, and come to under 4 MB
SCRIPTS = ("common.js", "table.js", "map.js", "pictures.js")
OUR_MARK = b'<meta name="generator" content="gpu-detect">'


def write_report(
    folder: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    warn: Callable[[str], None] | None = None,
) -> Path:
    """Write the page for the result in `folder`. An earlier report is replaced without asking."""
    run = open_result(folder)
    path = run.folder / "report.html" if output is None else Path(output)
    warnings: list[str] = []
    with new_file(path, run, overwrite or _is_report(path)) as file:
        file.write(_page(run, warnings).encode(errors="replace"))
    if warn is not None:
        for warning in warnings:
            warn(warning)
    return path


def _is_report(path: Path) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return OUR_MARK in file.read(512)


def _page(run: Run, warnings: list[str]) -> str:
    if not run.complete:
        warnings.append(
            'The scan is incomplete: events in the parts under "Not scanned" are absent.'
        )
    try:
        source = run.source()
    except InputError as error:
        source = None
        warnings.append(f"The input has moved or changed, so no signals are drawn: {error}")
    event_map = EventMap(run, source)
    events = _gather(run, event_map)
    measure = run.settings.measure
    columns = table_columns(events, measure)
    while len(_json(columns)) > TABLE_BYTES:  # long names, or many coordinates
        events = events.iloc[: len(events) // 2]
        columns = table_columns(events, measure)
    pictures = [] if source is None else _pictures(run, source, events, warnings)
    data = {
        "kinds": [kind._asdict() for kind in kinds_for(measure)],
        "orders": np.flatnonzero(event_map.counts.any(axis=0)).tolist(),
        "map": event_map.for_page(),
        "table": {"columns": columns, "mapCells": event_map.cells(events).tolist()},
        "pictures": pictures,
    }
    location = run.summary["input"]["location"]
    script = "\n".join(map(_asset, SCRIPTS))
    return Template(_asset("page.html")).substitute(
        title=summary.text(re.split(r"[/\\]", location.rstrip("/\\"))[-1]),
        location=summary.text(location),
        figures=summary.figures(run.summary),
        warnings=summary.warnings(warnings),
        map_caption=_map_caption(event_map),
        strongest_caption=_strongest_caption(len(pictures), len(events), measure),
        table_caption=_table_caption(len(events), int(event_map.counts.sum())),
        not_scanned=summary.not_scanned(run.summary),
        facts=summary.facts(run.summary, None if source is None else _time_span(source)),
        settings=summary.settings(run.summary),
        notes=summary.notes(run.summary),
        data=_json(data),
        style=_asset("page.css"),
        script=script,
        # The page's policy lets this one script run, and lets nothing be fetched.
        script_hash="sha256-" + base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _gather(run: Run, event_map: EventMap) -> pd.DataFrame:
    """Count every event on the map, and return the strongest, in that order."""
    best = pd.DataFrame()
    for batch in event_batches(run):
        events = batch.to_pandas()
        event_map.add(events)
        found = strongest(with_neighbours(events))
        best = strongest(pd.concat([best, found]) if len(best) else found)
    return best


def _pictures(
    run: Run, source: Source, events: pd.DataFrame, warnings: list[str]
) -> list[dict[str, Any]]:
    pictures, cycles = [], run.summary.get("cycles", [])
    for row in range(min(PICTURES, len(events))):
        try:
            drawn = picture(source, events.iloc[[row]], run.settings, cycles)
            pictures.append({"row": row, **drawn})
        except Exception as error:  # each codec and file system has its own for damaged data
            warnings.append(
                f"The signal of channel {events['channel'][row]} around index "
                f"{events['index'][row]} could not be read ({type(error).__name__})."
            )
    return pictures


def _time_span(source: Source) -> str | None:
    times = times_at(source, np.array([0, source.length - 1]))
    if times is None:
        return None
    zone = getattr(times, "tz", None)
    return " to ".join(time_labels(times)) + (f" ({zone})" if zone else "")


def _map_caption(event_map: EventMap) -> str:
    sentences = ["Every event, by channel and time. Click a mark to list its events."]
    if event_map.source is None:
        sentences.append(
            "Without the input, time is the sample's index and quiet channels are left out."
        )
    if event_map.per_row > 1:
        sentences.append(f"Each row holds {count(event_map.per_row, 'channel')}.")
    if event_map.counts.sum(axis=1).max(initial=0) > 1:
        sentences.append(
            "Where events share a mark, it is darker and takes the commonest kind's colour."
        )
    return " ".join(sentences)


def _strongest_caption(drawn: int, events: int, measure: str) -> str:
    if not drawn:
        return "The signals could not be read." if events else "The scan found no changes."
    claim = (
        "The coloured lines are two deviations above and below the local level, in the ratio found"
        if measure == "spread"
        else "The coloured line is the fitted change"
    )
    return (
        f"The highest scores. {claim}, and the coloured band is the 95% interval for when it "
        "happened. Grey is the signal, with its local median where it is dense. Grey bands are "
        "gaps, and far spikes end at the frame."
    )


def _table_caption(listed: int, total: int) -> str:
    if listed == total:
        return "Click a heading to sort. A score is the size over its standard error."
    return (
        f"The {listed:,} highest scores of {total:,} events: sorting and filters apply to these. "
        "All are in events.parquet, and <code>gpu-detect report --csv</code> exports them."
    )


def _json(data: Any) -> str:
    """With no "<", so that no name can end the element that holds it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text("utf-8")
