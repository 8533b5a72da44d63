"""`gpu-detect watch`."""

import argparse
import datetime
import json
import math
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from gpu_detect.archive.options import RunOptions
from gpu_detect.cli.config import add_config_flag, read_config
from gpu_detect.cli.flags import add_flags, given_flags
from gpu_detect.cli.main import INTERRUPTED
from gpu_detect.errors import InputError
from gpu_detect.options import real, refuse_unknown
from gpu_detect.settings import StreamSettings
from gpu_detect.sources.location import Location
from gpu_detect.sources.options import ReadOptions
from gpu_detect.terminal import printable

if TYPE_CHECKING:
    import pandas as pd

    from gpu_detect.live.feed import Ending, Feed, Notes

STANDARD_INPUT = "-"
NOT_FOR_STREAMS = ("shape", "method", "integrals", "stop")
# The value and help of each flag of which a watch takes less than a scan does.
NARROWER = {
    "trend": (
        "MODEL",
        "what to annihilate: a polynomial degree, or a sum such as '1 + cycle(PERIOD)' with the "
        "period in samples (default: a degree chosen locally, and any cycles that are found)",
    ),
    "min_length": ("N", "the fewest samples that are a regime and not a spike (default: 8)"),
    "axis": ("N|NAME", "Zarr: the time axis (default: the one named time, else the last)"),
    "variable": ("NAME", "Zarr: the array to follow, where the store holds several"),
    "start": ("INDEX|TIME", "Zarr: where to begin. A negative index counts from the present end"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        metavar="INPUT",
        nargs="?",
        default=STANDARD_INPUT,
        help="a growing Zarr store, or - for rows on standard input (the default)",
    )
    add_config_flag(parser)
    parser.add_argument(
        "--state", metavar="FILE", help="keep the state here, and carry on from it if it exists"
    )
    parser.add_argument(
        "--idle-timeout",
        metavar="SECONDS",
        help="stop when nothing has arrived for this long (default: never)",
    )
    add_flags(parser, "detection", StreamSettings, NOT_FOR_STREAMS, NARROWER)
    add_flags(parser, "reading the input", ReadOptions, NOT_FOR_STREAMS, NARROWER)
    parser.epilog = (
        "Each event is one line of JSON. Exit status: 0 the input ended or went idle, 1 stopped by "
        "a system error, 2 bad usage or input, 130 stopped by Ctrl-C or SIGTERM."
    )


def run(args: argparse.Namespace) -> int:
    values = read_config(args.config) if args.config else {}
    values |= given_flags(args, [StreamSettings, ReadOptions])
    refuse_unknown(values, [StreamSettings, ReadOptions, RunOptions])  # a scan's config will do
    settings, options = StreamSettings.pick(values), ReadOptions.pick(values)
    if options.stop is not None:
        raise InputError("a watch has no stop. Leave it out, or use gpu-detect scan")
    try:
        idle = None if args.idle_timeout is None else real(0)(args.idle_timeout)
    except ValueError as error:
        raise InputError(f"--idle-timeout cannot be {args.idle_timeout!r}: {error}") from None
    location = None if args.input == STANDARD_INPUT else Location.parse(args.input)

    from gpu_detect.live.feed import Ending, Notes
    from gpu_detect.live.state import StateFile
    from gpu_detect.live.watcher import Watcher

    given = {"input": str(location or STANDARD_INPUT), **asdict(settings), **asdict(options)}
    file = StateFile(args.state, given) if args.state else None
    ending, notes = Ending(idle), Notes(_tell)
    with file.locked() if file else nullcontext():
        streams, saved = file.load() if file else ([], {})
        feed = _open_feed(location, options, settings.axis, ending, notes, saved.get("feed", {}))
        with _ending_on_signals(ending):
            Watcher(feed, settings, _print_events, file, streams, saved).run()
    return INTERRUPTED if ending.is_requested else 0


def _open_feed(
    location: Location | None,
    options: ReadOptions,
    axis: int | str | None,
    ending: "Ending",
    notes: "Notes",
    saved: dict[str, Any],
) -> "Feed":
    if location:
        from gpu_detect.live.growing import Growing

        return Growing(location, options, axis, ending, notes, saved)

    from gpu_detect.live.arrivals import Arrivals
    from gpu_detect.live.rows import RowFeed

    for name in ("variable", "start"):
        if getattr(options, name) is not None:
            raise InputError(f"--{name} is for a Zarr store. Drop it, or name the store")
    if axis not in (None, "time", 0, -2):
        raise InputError("on standard input, time runs down the rows. Drop --axis")
    if sys.stdin is None:
        raise InputError("standard input is closed. Pipe rows in, or name a Zarr store")
    if sys.stdin.isatty():
        notes("reading rows from the terminal. Pipe them in, or name a Zarr store")
    return RowFeed(Arrivals(sys.stdin.fileno(), ending), options, notes, saved)


@contextmanager
def _ending_on_signals(ending: "Ending") -> Iterator[None]:
    """The first signal ends the watch between two blocks, and a second at once."""

    def request(*_: Any) -> None:
        if ending.is_requested:
            raise KeyboardInterrupt
        ending.is_requested = True

    before = {number: signal.signal(number, request) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _tell(note: str) -> None:
    print(f"gpu-detect: note: {printable(note)}", file=sys.stderr, flush=True)


def _print_events(table: "pd.DataFrame") -> None:
    for event in table.astype(object).where(table.notna(), None).to_dict("records"):
        print(json.dumps({name: _plain(value) for name, value in event.items()}, allow_nan=False))
    sys.stdout.flush()


def _plain(value: Any) -> Any:
    """As strict JSON can hold it."""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)
