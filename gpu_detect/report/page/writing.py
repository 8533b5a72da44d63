"""Fill the page with a result, and write it."""

import base64
import hashlib
import os
import shlex
from collections.abc import Callable
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from gpu_detect.archive.results import open_result
from gpu_detect.archive.words import count
from gpu_detect.errors import InputError
from gpu_detect.report.assets import asset, to_json
from gpu_detect.report.event_map import EventMap
from gpu_detect.report.event_table import event_columns, group_columns
from gpu_detect.report.export import new_file
from gpu_detect.report.page import excerpt, summary
from gpu_detect.report.pictures import picture
from gpu_detect.report.result import Result

MAP_ROWS, MAP_COLUMNS = 220, 480  # two pixels each
TABLE_ROWS = 120_000  # which still sort in a blink
TABLE_BYTES = 7_500_000  # the other parts of the page are bounded too, and come to under 2.5 MB
SCRIPTS = ("common.js", "report/table.js", "report/map.js", "report/pictures.js")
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
    with new_file(path, run, overwrite or _is_report(path)) as file:
        result = Result(run)
        file.write(_page(result).encode(errors="replace"))
    if warn is not None:
        for warning in result.warnings:
            warn(warning)
    return path


def _is_report(path: Path) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return OUR_MARK in file.read(512)


def _page(result: Result) -> str:
    run, timeline, events = result.run, result.timeline, np.arange(len(result.index))
    samples = result.samples
    event_map = EventMap(result, range(len(result.names)), samples, MAP_ROWS, MAP_COLUMNS)
    drawn, needed = excerpt.choose(result, event_map, TABLE_ROWS)
    while True:
        rows = result.by_score(np.sort(needed), len(needed))
        if (size := len(to_json(table := _table(result, event_map, rows)))) <= TABLE_BYTES:
            break
        needed = needed[: int(0.95 * len(rows) * TABLE_BYTES / size)]  # long names, or many labels
    pictures, groups = _pictures(result, drawn, rows), result.groups.table
    data = result.about() | {
        "command": f"gpu-detect view {shlex.quote(str(run.folder))}",
        "map": event_map.for_page(events),
        "edges": timeline.labels(np.array([*samples[:: event_map.per_column], samples.stop])),
        "patch": (1, 1) if len(rows) == len(events) else excerpt.patch_shape(event_map),
        "table": table,
        "groups": group_columns(result, groups.index[: excerpt.GROUPS].to_numpy()),
        "groupEvents": groups["events"][: excerpt.GROUPS].tolist(),
        "pictures": pictures,
    }
    script = "\n".join(map(asset, SCRIPTS))
    return Template(asset("report/page.html")).substitute(
        title=summary.text(data["title"]),
        location=summary.text(run.summary["input"]["location"]),
        figures=summary.figures(result),
        warnings=summary.warnings(result.warnings),
        command=summary.text(data["command"]),
        map_caption=_map_caption(event_map),
        groups_caption=_groups_caption(len(groups)),
        strongest_caption=_strongest_caption(len(pictures), len(events), run.settings.measure),
        table_caption=_table_caption(len(rows), len(events)),
        not_scanned=summary.not_scanned(run.summary),
        facts=summary.facts(run.summary, timeline.span()),
        settings=summary.settings(run.summary),
        notes=summary.notes(run.summary),
        data=to_json(data),
        style=asset("common.css") + asset("report/page.css"),
        script=script,
        # The page's policy lets this one script run, and lets nothing be fetched.
        script_hash="sha256-" + base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _table(result: Result, event_map: EventMap, rows: np.ndarray) -> dict[str, Any]:
    columns, channels = event_columns(result, rows), result.channel[rows]
    # How many events each listed channel has in all, in the order of the first column's texts.
    totals = np.zeros(len(columns[0]["texts"]), np.int64)
    totals[columns[0]["values"]] = np.bincount(result.channel)[channels]
    for column in columns:
        if column["name"] in ("index_low", "index_high"):  # shorter as distances from the index
            column["values"] = (column["values"] - result.index[rows]).tolist()
    group = result.groups.of_event[rows]
    shown = range(min(excerpt.GROUPS, len(result.groups.table)))
    if columns[0]["texts"] == columns[1]["texts"]:
        del columns[1]
    else:
        columns[0]["isHidden"] = True  # the labels have a column each
    return {
        "columns": columns,
        "mapCells": event_map.cells(rows).tolist(),
        "channelEvents": totals.tolist(),
        "groupRows": [np.flatnonzero(group == number).tolist() for number in shown],
    }


def _pictures(result: Result, drawn: np.ndarray, rows: np.ndarray) -> list[dict[str, Any]]:
    if (signals := result.signals) is None:
        return []
    pictures, shared_by = [], np.append(result.groups.table["channels"], 0)
    for event in drawn:
        place = {
            "row": int(np.flatnonzero(rows == event)[0]),
            "sharedBy": int(shared_by[result.groups.of_event[event]]),
        }
        try:
            pictures.append(picture(result, signals, event) | place)
        except InputError as error:  # the times could not be read
            result.warnings.append(f"An event is not drawn: {error}")
    for channel, problem in signals.unread.items():
        result.warnings.append(f"In channel {result.names[channel]}, {problem}.")
    return pictures


def _map_caption(event_map: EventMap) -> str:
    sentences = []
    if event_map.result.source is None:
        sentences.append("Without the input, time is the sample's index.")
    if len(event_map.channels) < event_map.result.run.summary["channels"]:
        sentences.append("Channels with no events are left out.")
    if event_map.per_row > 1:
        sentences.append(f"Each row holds {count(event_map.per_row, 'channel')}.")
    return " ".join(sentences)


def _groups_caption(groups: int) -> str:
    if not groups:
        return "No change is shared by more channels than chance explains."
    shown = f"The {excerpt.GROUPS} largest of {groups:,}. " if groups > excerpt.GROUPS else ""
    return (
        f"Changes in more channels at once than chance explains. {shown}Click one to list its "
        "events. <code>gpu-detect report OUT --groups FILE</code> exports them."
    )


def _strongest_caption(drawn: int, events: int, measure: str) -> str:
    if not drawn:
        return "The signals could not be read." if events else "The scan found no changes."
    claim = (
        "The coloured lines are two deviations above and below the local level, in the ratio found"
        if measure == "spread"
        else "The coloured line is the fitted change"
    )
    return (
        f"The largest groups and the highest scores, spread over the channels. {claim}, and the "
        "coloured band is the 95% interval for when it happened. Grey is the signal, with its "
        "local median where it is dense. Grey bands are gaps, and far spikes end at the frame."
    )


def _table_caption(listed: int, total: int) -> str:
    if listed == total:
        return "Click a heading to sort. A score is the size over its standard error."
    return (
        f"This page holds {listed:,} of {total:,} events: the strongest of each part of the map, "
        "of each channel and of all. Sorting and filters apply to these. "
        "<code>gpu-detect view</code> shows every one."
    )
