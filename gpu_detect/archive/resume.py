"""Take up what an earlier scan left in the folder, but never mix the work of different scans."""

import json
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

from gpu_detect import __version__
from gpu_detect.archive.checkpoint import Checkpoint
from gpu_detect.archive.results import (
    CHECKPOINT,
    FORMAT,
    PROGRAM,
    SUMMARY,
    Damaged,
    Run,
    open_result,
)
from gpu_detect.detection.detector import Detector
from gpu_detect.errors import InputError
from gpu_detect.settings import Settings
from gpu_detect.sources.source import Source

CHANGED = "input that has changed since"


def identify(source: Source, detector: Detector) -> dict[str, Any]:
    """What the events depend on: the first keys of run.json and of the checkpoint's header."""
    grid = detector.grid
    return {
        "program": PROGRAM,
        "format": FORMAT,
        "version": __version__,
        "input": json.loads(json.dumps(source.describe())),
        "fingerprint": source.fingerprint(),
        "settings": _as_json(detector.settings),
        "tile": {"step": grid.step, "margin": grid.margin},
    }


def earlier_work(
    folder: Path, source: Source, identity: dict[str, Any], overwrite: bool
) -> Run | Checkpoint | None:
    """This scan's complete result or its checkpoint, or None if it must start afresh."""
    why = None
    try:
        if checkpoint := Checkpoint.load(folder / CHECKPOINT):
            with ExitStack() as unless_resumed:
                unless_resumed.callback(checkpoint.close)
                header, around_holes = checkpoint.header, checkpoint.header.get("around_holes")
                why = _difference(header, identity, checkpoint.backends())
                if why == CHANGED and around_holes:
                    why = None if around_holes == _around_holes(source, checkpoint) else why
                if not why and header["tile"]["step"] != identity["tile"]["step"]:
                    why = f"other tiles (it was begun by version {header['version']})"
                # Even with --overwrite, the same command resumes a scan that did not reach its end.
                if not why and not (overwrite and around_holes):
                    checkpoint.amend(fingerprint=identity["fingerprint"], around_holes=None)
                    unless_resumed.pop_all()
                    return checkpoint
        elif (folder / SUMMARY).exists():
            run = open_result(folder)
            why = _difference(run.summary, identity, run.summary["backends"])
            if not why and run.complete and not overwrite:
                return run
    except Damaged:
        if not overwrite:
            raise
    if why and not overwrite:
        raise InputError(
            f"{folder} holds a scan of {why}. Choose another folder, or add --overwrite"
        )
    return None


def allow_repair(source: Source, checkpoint: Checkpoint) -> None:
    """Let a rerun accept input in which only the unreadable chunks have changed."""
    checkpoint.amend(around_holes=_around_holes(source, checkpoint))


def _around_holes(source: Source, checkpoint: Checkpoint) -> str:
    return source.fingerprint([(box, start, stop) for box, start, stop, _ in checkpoint.holes()])


def _difference(earlier: dict[str, Any], now: dict[str, Any], backends: list[str]) -> str | None:
    """How an earlier scan, made on `backends`, differs from this one, if it does."""
    if earlier["input"]["location"] != now["input"]["location"]:
        return f"other input ({earlier['input']['location']})"
    # A setting that is newer than the earlier scan had its default there.
    settings = _as_json(Settings()) | earlier["settings"]
    for name, value in now["settings"].items():
        if name != "backend" and settings[name] != value:
            return f"other settings ({name} was {_shown(settings[name])})"
    if now["settings"]["backend"] != "auto" and set(backends) - {now["settings"]["backend"]}:
        return f"other settings (it ran on {' and '.join(backends)})"
    for name, value in earlier["input"].items():
        if now["input"].get(name) != value:
            return f"other input ({name} was {_shown(value)})"
    return CHANGED if earlier["fingerprint"] != now["fingerprint"] else None


def _as_json(settings: Settings) -> dict[str, Any]:
    values = {declared.name: getattr(settings, declared.name) for declared in fields(settings)}
    return json.loads(json.dumps(values, default=str))


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value)[:100]
