"""A scan's result on disk: events.parquet and run.json, in one folder."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_detect.errors import InputError
from gpu_detect.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

    from gpu_detect.sources.source import Source

PROGRAM = "gpu-detect"
FORMAT = 1  # of run.json, events.parquet and the checkpoint
EVENTS, SUMMARY, CHECKPOINT = "events.parquet", "run.json", "checkpoint.sqlite"
# What every run.json of this format holds.
KEYS = {
    **dict.fromkeys(["version", "fingerprint"], str),
    **dict.fromkeys(["input", "settings", "tile", "tasks", "timings", "events_by_order"], dict),
    **dict.fromkeys(["backends", "notes", "not_scanned"], list),
    **dict.fromkeys(["channels", "length", "events", "workers"], int),
    "complete": bool,
}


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
        """The input, opened as it was for the scan."""
        from gpu_detect.sources.open import open_source
        from gpu_detect.sources.options import ReadOptions

        described = self.summary["input"]
        source = open_source(described["location"], ReadOptions.pick(described), self.settings.axis)
        if source.fingerprint() != self.summary["fingerprint"]:
            raise InputError(f"{described['location']} has changed since the scan. Scan it again")
        return source


def open_result(folder: str | PathLike[str]) -> Run:
    folder = Path(folder).expanduser()
    path = folder / SUMMARY
    if not path.is_file():
        if (folder / CHECKPOINT).exists():
            raise InputError(f"the scan in {folder} is unfinished. Run it again to resume it")
        raise InputError(f"{folder} holds no {SUMMARY}. Give the output folder of a scan")
    try:
        summary = json.loads(path.read_bytes())
    except ValueError as error:
        raise Damaged(path, str(error)) from None
    check_format(summary, path)
    for key, kind in KEYS.items():
        if not isinstance(summary.get(key), kind):
            raise Damaged(path, f"{key!r} is absent or of the wrong type")
    if not (folder / EVENTS).is_file():
        raise Damaged(folder, f"it has no {EVENTS}")
    return Run(folder.absolute(), summary)


def check_format(stored: Any, path: Path) -> None:
    if not isinstance(stored, dict) or stored.get("program") != PROGRAM:
        raise InputError(f"{path} was not written by {PROGRAM}. Choose another folder")
    if stored.get("format") != FORMAT:
        raise InputError(
            f"{path} has format {stored.get('format')}, and this release reads format {FORMAT}. "
            f"Upgrade {PROGRAM}, or choose another folder"
        )
