"""A scan's result on disk: events.parquet and run.json, in one folder."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_detect.errors import InputError
from gpu_detect.nesting import parsed
from gpu_detect.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

    from gpu_detect.sources.source import Source

PROGRAM = "gpu-detect"
FORMAT = 1  # of run.json and events.parquet
EVENTS, SUMMARY, CHECKPOINT = "events.parquet", "run.json", "checkpoint.sqlite"
# What every checkpoint's header holds, and every run.json.
HEADER_KEYS: dict[str, type] = {
    **dict.fromkeys(["version", "fingerprint"], str),
    **dict.fromkeys(["input", "settings", "tile"], dict),
}
KEYS: dict[str, type] = {
    **HEADER_KEYS,
    **dict.fromkeys(["tasks", "timings", "events_by_order"], dict),
    **dict.fromkeys(["backends", "notes", "not_scanned"], list),
    **dict.fromkeys(["channels", "length", "events", "workers"], int),
    "complete": bool,
}
STATE_KEYS: dict[str, type] = {"input": dict, "read": list, "reported": list}


class Damaged(InputError):
    def __init__(self, path: Path, why: str) -> None:
        super().__init__(f"{path} is damaged ({why}). Scan again with --overwrite")


@dataclass(frozen=True)
class Run:
    """A finished scan. `events` is its table, and `summary` is its run.json."""

    folder: Path
    summary: dict[str, Any] = field(repr=False)

    @property
    def events_path(self) -> Path:
        return self.folder / EVENTS

    @cached_property
    def events(self) -> "pd.DataFrame":
        import pandas as pd

        events = pd.read_parquet(self.events_path)
        events.attrs.update(measure=self.settings.measure, notes=list(self.summary["notes"]))
        return events

    @property
    def complete(self) -> bool:
        """False if some part could not be read. Scanning again tries just that part."""
        return self.summary["complete"]

    @property
    def settings(self) -> Settings:
        return Settings.pick(self.summary["settings"])

    def source(self) -> "Source":
        """The input as it was scanned, even if it has grown since."""
        return source_of(self.summary)


def source_of(header: dict[str, Any]) -> "Source":
    """From run.json, or from a checkpoint's header."""
    from gpu_detect.sources.open import reopen_source

    described, state = header["input"], header.get("state", {})
    axis = Settings.pick(header["settings"]).axis
    source = reopen_source(described, axis, state.get("input", {}), header["fingerprint"])
    if source is None:
        raise InputError(f"{described['location']} has changed since the scan. Scan it again")
    return source.cut(range(*state["reported"])) if state else source


def open_result(folder: str | PathLike[str]) -> Run:
    folder = Path(folder).expanduser()
    path = folder / SUMMARY
    if not path.is_file():
        if (folder / CHECKPOINT).exists():
            raise InputError(f"the scan in {folder} is unfinished. Run it again to resume it")
        raise InputError(f"{folder} holds no {SUMMARY}. Give the output folder of a scan")
    summary = parse(path.read_bytes(), path, FORMAT, KEYS)
    if not (folder / EVENTS).is_file():
        raise Damaged(folder, f"it has no {EVENTS}")
    return Run(folder.absolute(), summary)


def parse(text: str | bytes, path: Path, newest: int, keys: dict[str, type]) -> dict[str, Any]:
    """The JSON of a summary or a header, which has these keys, and at most the format `newest`."""
    try:
        stored = parsed(json.loads, text)
    except ValueError as error:
        raise Damaged(path, str(error)) from None
    if not isinstance(stored, dict) or stored.get("program") != PROGRAM:
        raise InputError(f"{path} was not written by {PROGRAM}. Choose another folder")
    if stored.get("format") not in range(1, newest + 1):
        raise InputError(
            f"{path} has format {stored.get('format')}, and this release reads up to {newest}. "
            f"Upgrade {PROGRAM}, or choose another folder"
        )
    found = [(key, stored.get(key), kind) for key, kind in keys.items()]
    if isinstance(state := stored.get("state"), dict):
        found += [(key, state.get(key), kind) for key, kind in STATE_KEYS.items()]
    for key, value, kind in [*found, ("state", stored.get("state", {}), dict)]:
        if not isinstance(value, kind):
            raise Damaged(path, f"{key!r} is absent or of the wrong type")
    return stored


def as_text(summary: dict[str, Any]) -> str:
    """Indented, but with the `state` last and on one line: it lists every file, for programs."""
    text = json.dumps({key: value for key, value in summary.items() if key != "state"}, indent=2)
    if "state" not in summary:
        return text
    return f'{text[:-2]},\n  "state": {json.dumps(summary["state"], separators=(",", ":"))}\n}}'
