"""`Stream`: the events of signals that are still arriving."""

import json
import math
import os
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import asdict
from operator import itemgetter
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from gpu_detect.algebra.models import parse_trend
from gpu_detect.detection import stream_state
from gpu_detect.detection.events import large_enough
from gpu_detect.detection.history import FEWEST_READ, WINDOWS_READ, Event, History, Schedule
from gpu_detect.detection.plan import WIDEST_DEFAULT, make_plan, reach
from gpu_detect.errors import InputError
from gpu_detect.files import replacing
from gpu_detect.kernels import backends
from gpu_detect.kernels.contract import EVENT, to_host
from gpu_detect.kernels.records import CELL
from gpu_detect.nesting import parsed
from gpu_detect.options import explaining_keywords
from gpu_detect.settings import StreamSettings
from gpu_detect.sources.angles import Unwrapper
from gpu_detect.sources.labels import Dimension, Labels
from gpu_detect.sources.signals import as_signal, is_lazy, is_table, real_array, unmasked

# A long block is taken this many samples at a time, to bound the memory.
PIECE = 1 << 16


class Stream:
    """Finds changes in one or many channels as their samples arrive, in constant memory.

    It takes the settings of `detect`, and `horizon`: `false_alarms` is the number of false events
    to expect in that many samples of a channel. Each event comes within two of its windows after
    the change, and the events do not depend on how the samples are cut into blocks. Durations,
    `shape`, `method="paper"` and trends with sin or exp are refused.

    >>> import numpy as np, gpu_detect as gd
    >>> x = np.random.default_rng(0).normal(size=10_000) + 8 * (np.arange(10_000) >= 6000)
    >>> stream = gd.Stream()
    >>> [index for block in np.split(x, 100) for index in stream.push(block)["index"]]
    [6000]
    """

    @explaining_keywords()
    def __init__(
        self,
        *,
        window: int | Sequence[int] | None = None,
        trend: int | str | Sequence[int | str] | None = None,
        shape: str | None = None,
        orders: int | Sequence[int] = StreamSettings.orders,
        false_alarms: float = StreamSettings.false_alarms,
        min_size: float = StreamSettings.min_size,
        measure: str = StreamSettings.measure,
        min_length: int | str = StreamSettings.min_length,
        method: str = StreamSettings.method,
        integrals: int | None = None,
        axis: int | str | None = None,
        backend: str = StreamSettings.backend,
        horizon: int = StreamSettings.horizon,
    ) -> None:
        self._settings = StreamSettings.pick(locals())
        self._plan = make_plan(self._settings, self._settings.horizon)
        self._backend = backends.load(self._settings.backend)
        cycles = parse_trend(self._settings.trend).cycles
        widest = max(WIDEST_DEFAULT, reach(self._settings, self._settings.horizon))
        self._schedule = Schedule(
            self._find,
            widest,
            max(FEWEST_READ, WINDOWS_READ * min(math.ceil(max(cycles, default=0)), widest)),
            int(self._settings.min_length),
            self._settings.measure == "spread",
        )
        self._labels = Labels(())
        self._histories: list[History] = []
        # Blocks wait here until some channel may have filled a cell, since looks fall on their
        # ends.
        self._pending: list[np.ndarray] = []
        self._samples = self._awaited = 0
        self._single = self._ended = False
        self._unwrapper: Unwrapper | None = None  # if the first block holds directions
        self._nothing: pd.DataFrame | None = None

    @property
    def samples(self) -> int:
        """How many samples of each channel have been pushed."""
        return self._samples

    def push(self, block: Any) -> pd.DataFrame:
        """Take the next samples of every channel, and return the new events.

        A block is a number, or anything that `detect` takes. `index` counts from the first push.
        """
        if self._ended:
            raise InputError("this stream has been flushed. Start a new one, or load a saved one")
        rows = self._rows(block)
        rows = self._unwrapper(rows) if self._unwrapper else rows
        self._samples += rows.shape[1]
        self._awaited -= rows.shape[1]
        if self._awaited > 0 or not rows.size:
            self._pending += [rows.copy()] if rows.size else []  # it may be reused
            return self._table([])
        return self._table(self._advance([*self._pending, rows]))

    def flush(self) -> pd.DataFrame:
        """End the stream, and return the events that were waiting for more samples."""
        found = [] if self._ended else self._advance(self._pending, ending=True)
        self._ended = True
        return self._table(found)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to a file, which is replaced only once that has succeeded."""
        with replacing(Path(path)) as file:
            np.savez(file, **self.__getstate__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A stream that carries on exactly as the saved one would have."""
        stream = cls.__new__(cls)
        try:
            with np.load(path) as saved:
                stream.__setstate__(dict(saved))
        except OSError as error:
            raise InputError(f"cannot read the stream's state {path}: {error}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{path} is damaged, or is not a file from Stream.save") from None
        return stream

    def __getstate__(self) -> dict[str, Any]:
        dimensions = [
            [name, size, None if labels is None else [_plain(label) for label in labels]]
            for name, size, labels in self._labels.dimensions
        ]
        about = {"format": stream_state.FORMAT, "settings": asdict(self._settings)}
        about |= {"dimensions": dimensions, "samples": self._samples, "ended": self._ended}
        if self._unwrapper:
            about["directions"] = [self._unwrapper.circle, self._unwrapper.state.tolist()]
        arrays = {"about": np.array(json.dumps(about | {"single": self._single}))}
        if self._histories:
            arrays |= stream_state.as_arrays(self._histories, self._schedule)
            arrays["pending"] = np.hstack([np.empty((len(self._histories), 0)), *self._pending])
        return arrays

    def __setstate__(self, arrays: dict[str, Any]) -> None:
        about = parsed(json.loads, arrays["about"].item())
        if about["format"] > stream_state.FORMAT:
            raise InputError(f"the state has format {about['format']}. Upgrade gpu-detect")
        Stream.__init__(self, **about["settings"])
        self._samples, self._ended = about["samples"], about["ended"]
        if "pending" not in arrays:
            return
        dimensions = [
            Dimension(name, size, None if labels is None else pd.Index(labels))
            for name, size, labels in about["dimensions"]
        ]
        self._labels, self._pending = Labels(tuple(dimensions)), [arrays["pending"]]
        if "directions" in about:
            circle, state = about["directions"]
            self._unwrapper = Unwrapper(circle, len(state), state)
        if about["format"] == 1:
            self._histories = stream_state.from_format_1(arrays, self._schedule)
            self._single = bool(arrays["noise"]["rounding"].max() > 1e-10)
        else:
            self._histories = stream_state.from_arrays(arrays, self._schedule)
            self._single = about["single"]
        if not len(self._histories) == len(arrays["pending"]) == math.prod(self._labels.shape):
            raise ValueError("its channels do not agree")

    def _rows(self, block: Any) -> np.ndarray:
        """The block as host samples shaped (channels, samples), if it continues the stream."""
        # The usual case first, since looking for labels costs as much as a short block does.
        plain = type(block) is np.ndarray and block.dtype.kind in "iuf" and block.ndim > 0
        if (
            plain
            and self._histories
            and (block.shape[:-1], self._settings.axis) == (self._labels.shape, None)
        ):
            return block.reshape(len(self._histories), block.shape[-1])
        block, axis = [block] if np.isscalar(block) else block, self._settings.axis
        # With no labels, the last axis is time, though a block is often shorter than it is wide.
        if not (hasattr(block, "attrs") or is_table(block)):
            block, axis = real_array(block), -1 if axis is None else axis
        values, labels, notes = as_signal(block, axis, is_block=True)
        values = unmasked(to_host(values.compute() if is_lazy(values) else values))
        if math.prod(labels.shape) == 0:
            raise InputError("the block has no channels. Give at least one")
        if self._histories:
            _refuse_other_channels(self._labels, labels)
        elif values.size:
            self._labels, self._nothing = Labels(labels.dimensions), None
            self._histories = [
                History.empty(self._schedule) for _ in range(math.prod(labels.shape))
            ]
            self._single = values.dtype.kind == "f" and values.itemsize <= 4
            if labels.circle:
                self._unwrapper = Unwrapper(labels.circle, len(self._histories))
            for note in notes:
                warnings.warn(note, stacklevel=3)
        return values.reshape(math.prod(labels.shape), values.shape[-1])

    def _advance(self, blocks: list[np.ndarray], ending: bool = False) -> list[Event]:
        nothing = np.empty((len(self._histories), 0), np.float32)
        rows = blocks[0] if len(blocks) == 1 else np.hstack([nothing, *blocks])
        first, found = self._samples - rows.shape[1], []
        for channel, (history, row) in enumerate(zip(self._histories, rows, strict=True)):
            own = []
            for start in range(0, len(row), PIECE):
                own += history.advance(row[start : start + PIECE], first + start, self._schedule)
            own += history.finish(self._schedule) if ending else []
            own.sort(key=itemgetter("index", "order"))
            found += [event | {"channel": channel} for event in own]
        self._pending = []
        self._awaited = min((CELL - history.count % CELL for history in self._histories), default=0)
        return found

    def _find(self, samples: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        # The detector allows for the rounding of the type that it is given.
        if samples.dtype != np.float32 and self._single:
            with np.errstate(over="ignore"):
                single = samples.astype(np.float32)
            samples = single if np.array_equal(single, samples) else samples
        elif not self._single:
            samples = samples.astype(np.float64, copy=False)
        tile = np.array([[0, len(samples)]])
        return self._backend.find(samples[None], tile, times, self._plan).events

    def _table(self, found: list[Event]) -> pd.DataFrame:
        if found or self._nothing is None:
            events = np.array([tuple(event.values()) for event in found], EVENT)
            table = self._labels.table(large_enough(events, self._settings), False)
            table.attrs["measure"] = self._settings.measure
            if found:
                return table
            self._nothing = table  # building even an empty table costs more than a short block
        return self._nothing.copy(deep=False)


def _plain(label: Any) -> Any:
    return label if isinstance(label, int | float) else str(label)


def _refuse_other_channels(first: Labels, given: Labels) -> None:
    single = math.prod(first.shape) == math.prod(given.shape) == 1
    if given.shape != first.shape and not single:
        raise InputError(
            f"the block has {math.prod(given.shape):,} channels shaped {given.shape}, and the "
            f"stream has {math.prod(first.shape):,} shaped {first.shape}. Give every channel in "
            "each block, with time as the last axis, or name it with Stream(axis=...)"
        )
    for old, new in zip(first.dimensions, given.dimensions, strict=False):
        if old.labels is None or new.labels is None or old.labels.equals(new.labels):
            continue
        if list(map(_plain, old.labels)) != list(map(_plain, new.labels)):
            raise InputError(
                f"the block's channels {new.labels[:5].tolist()} are not the stream's "
                f"{old.labels[:5].tolist()}. Give the same channels, in the same order"
            )
