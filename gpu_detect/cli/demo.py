"""`gpu-detect demo`: write a small archive with known changes, scan it, and compare."""

import argparse
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from gpu_detect.archive import words
from gpu_detect.cli.scan import print_summary
from gpu_detect.errors import InputError
from gpu_detect.nesting import parsed

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

LENGTH = 400_000
# An event matches a planted change of its own kind within this many samples.
TOLERANCE = 300
# The attribute by which the demo knows an archive as its own, and so may replace it.
MARK = "gpu_detect_demo"


class Change(NamedTuple):
    channel: str
    at: int
    order: int
    size: float


PLANTED = [
    Change("white", 60_000, 0, 2.0),
    Change("white", 310_000, 0, -0.5),
    Change("drifting", 120_000, 0, 4.0),
    Change("drifting", 262_144, 0, -3.0),
    Change("cyclic", 90_000, 0, -3.0),
    Change("cyclic", 340_000, 0, 5.0),
    Change("spiky", 200_000, 0, 1.5),
    Change("gappy", 150_000, 0, 3.0),
    Change("ramping", 180_000, 1, 0.02),
    Change("ramping", 190_000, 1, -0.02),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        default="demo",
        metavar="FOLDER",
        help="where to put archive.zarr and result (default: demo)",
    )


def run(args: argparse.Namespace) -> int:
    from gpu_detect.archive.scan import scan
    from gpu_detect.report.page.writing import write_report

    folder = Path(args.folder).expanduser()
    archive, output = folder / "archive.zarr", folder / "result"
    _check_is_ours(archive, output)
    _write_archive(archive)
    print(f"Wrote {archive}, with {len(PLANTED)} changes planted in synthetic noise.")
    result = scan(archive, output, overwrite=True)
    print_summary(result)
    print("", *_comparison(result.events), "", sep="\n")
    print(f"Open the report: {write_report(output)}")
    return 0


def _check_is_ours(archive: Path, output: Path) -> None:
    is_marked = _stored(archive / "zarr.json", "attributes", MARK) is True
    if (output / "run.json").exists():
        scanned = Path(str(_stored(output / "run.json", "input", "location")))
        is_its_result = scanned.parts[-2:] == archive.absolute().parts[-2:]
    else:
        is_its_result = is_marked  # an interrupted demo
    for path, is_ours in (archive, is_marked), (output, is_its_result):
        if path.exists() and not is_ours:
            raise InputError(
                f"{path} exists and is not the demo's. Name another folder: gpu-detect demo FOLDER"
            )


def _stored(path: Path, section: str, key: str) -> object:
    try:
        return parsed(json.loads, path.read_bytes())[section][key]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _signals() -> dict[str, "np.ndarray"]:
    import numpy as np

    rng, t = np.random.default_rng(0), np.arange(LENGTH)
    outage = (t >= 250_000) & (t < 256_000)
    backgrounds = {
        "white": 0 * t,
        "drifting": 0.02 * rng.standard_normal(LENGTH).cumsum(),
        "cyclic": 20 * np.sin(2 * np.pi * t / 43_200),
        "spiky": rng.normal(0, 40, LENGTH) * (rng.random(LENGTH) < 2e-4),
        "gappy": np.where(outage | (rng.random(LENGTH) < 0.01), np.nan, 0),
        "ramping": 0 * t,
        "quiet": 0 * t,
    }
    signals = {name: 100 + rng.standard_normal(LENGTH) + b for name, b in backgrounds.items()}
    for channel, at, order, size in PLANTED:
        signals[channel][at:] += size * (t[at:] - at) ** order
    return signals


def _write_archive(path: Path) -> None:
    import numpy as np
    import zarr

    signals = _signals()
    if path.exists():
        shutil.rmtree(path)
    group = zarr.create_group(path, attributes={MARK: True})
    group.create_array(
        "signal",
        data=np.array(list(signals.values()), np.float32),
        chunks=(1, LENGTH // 4),
        fill_value=np.nan,
        dimension_names=("channel", "time"),
    )
    names = group.create_array(
        "channel", shape=len(signals), dtype=str, dimension_names=("channel",)
    )
    names[:] = np.array(list(signals))
    group.create_array(
        "time",
        data=np.arange(LENGTH, dtype=np.int32),
        dimension_names=("time",),
        attributes={"units": "seconds since 2025-01-01"},
    )


def _comparison(events: "pd.DataFrame") -> Iterator[str]:
    row = "{:<10}{:<7}{:>11}{:>9}{:>11}{:>9}".format
    yield row("channel", "kind", "planted at", "size", "found at", "size")
    unmatched = events
    for channel, at, order, size in PLANTED:
        near = unmatched[
            (unmatched["channel"] == channel)
            & (unmatched["order"] == order)
            & ((unmatched["index"] - at).abs() <= TOLERANCE)
        ].head(1)
        unmatched = unmatched.drop(near.index)
        found = ("missed", "")
        if len(near):
            found = f"{near['index'].item():,}", f"{near['size'].item():+.3g}"
        yield row(channel, ("step", "slope")[order], f"{at:,}", f"{size:+.3g}", *found)
    yield (
        f"Found {len(events) - len(unmatched)} of {len(PLANTED)} planted changes, "
        f"and {words.count(len(unmatched), 'other event')}."
    )
