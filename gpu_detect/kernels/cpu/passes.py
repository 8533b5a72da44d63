"""Load the core that suits this CPU, and call it. ctypes releases the GIL for each call."""

import ctypes
import threading
from functools import cache

import numpy as np

from gpu_detect.algebra.filters import Filter
from gpu_detect.errors import InputError
from gpu_detect.kernels.contract import EVENT, SUMMARY, Found, Plan, output_type
from gpu_detect.kernels.core.calls import Batch, Sliding, layout, readable, weights_of
from gpu_detect.kernels.cpu import build

ALIGNMENT = 128
# How many anchors `slide` works on side by side: SIDE_BY_SIDE in rows.h.
ANCHORS = 8
# Room is first made for one event in this many samples. A call that finds more is repeated.
SAMPLES_PER_EVENT = 16


@cache
def library(variant: str | None = None) -> ctypes.CDLL:
    """The core for one instruction set, or else for the widest that this CPU has."""
    if variant is None:
        return library(build.variants()[library("baseline").vector_level()])
    try:
        core = ctypes.CDLL(str(build.library_path(variant)))
    except OSError as error:
        raise InputError(
            f"the compiled core does not load ({error}). Install gpu-detect again, with pip"
        ) from None
    core.digest.restype, core.scratch_size.restype = ctypes.c_char_p, ctypes.c_int64
    if core.digest().decode() != build.digest():
        raise InputError("the compiled core is older than its source. Run make core")
    return core


def scratch_size(plan: Plan, longest: int) -> int:
    """The bytes that one team needs for tiles up to this long. A GPU's teams need the same."""
    return library().scratch_size(ctypes.c_void_p(plan.record.ctypes.data), longest)


class _Workspace(threading.local):
    """What a thread keeps between calls, since setting it up costs more than a short search."""

    def __init__(self) -> None:
        self.memory, self.events = np.empty(0, np.uint8), np.empty(0, EVENT)
        self.written = ctypes.c_int64()
        self.batch = Batch(written=ctypes.addressof(self.written))
        self.plan: Plan | None = None  # for which the memory is laid out

    def scratch(self, size: int) -> int:
        """The address of so much working memory. Pages that are never used cost nothing."""
        if len(self.memory) < size + ALIGNMENT:
            self.memory = np.empty(size + ALIGNMENT, np.uint8)
        self.plan = None
        return -(-self.memory.ctypes.data // ALIGNMENT) * ALIGNMENT

    def batch_for(self, plan: Plan, longest: int) -> Batch:
        batch = self.batch
        batch.is_warm = plan is self.plan and longest <= batch.longest
        if not batch.is_warm:
            batch.scratch, batch.longest = self.scratch(scratch_size(plan, longest)), longest
            batch.plan, batch.paper_taps = _address(plan.record), _address(plan.paper_taps)
        self.plan = None  # until the core has laid it out
        return batch

    def make_room(self, events: int) -> None:
        if events > self.batch.room:
            self.events = np.empty(events, EVENT)
            self.batch.events, self.batch.room = _address(self.events), events


_thread = _Workspace()


def _address(array: np.ndarray | None) -> int | None:
    return None if array is None else array.ctypes.data


def batch_samples(plan: Plan) -> int:
    return 1 << 22


def find(samples: np.ndarray, tiles: np.ndarray, ticks: np.ndarray | None, plan: Plan) -> Found:
    samples, tiles = readable(samples), np.ascontiguousarray(tiles, np.int64)
    ticks = None if ticks is None else np.ascontiguousarray(ticks, np.float64)
    summaries = np.empty((len(samples), len(tiles)), SUMMARY)
    batch = _thread.batch_for(plan, max(tiles[:, 1].tolist()))
    batch.samples, batch.ticks = _address(samples), _address(ticks)
    batch.tiles, batch.tiles_count = _address(tiles), len(tiles)
    batch.summaries = _address(summaries)
    for name, value in layout(samples).items():
        setattr(batch, name, value)
    count = samples.size // SAMPLES_PER_EVENT + 1
    while True:
        _thread.make_room(count)
        _thread.written.value = 0
        library().find(ctypes.byref(batch))
        if (count := _thread.written.value) <= batch.room:
            _thread.plan = plan
            return Found(_thread.events.take(np.arange(count)), summaries)  # quicker than copy()


def slide(samples: np.ndarray, filter: Filter) -> np.ndarray:
    rows = np.require(samples, output_type(samples.dtype), ["C", "A"])
    out, window = np.empty(rows.shape, rows.dtype), len(filter.taps)
    fitting = max(rows.shape[1] - window + 1, 0)
    out[:, : filter.lead] = out[:, filter.lead + fitting :] = np.nan
    # Anchors a large power of two apart would evict each other from the cache.
    spacing = min(window if window < 128 else window - (window - 16) % 32, fitting // ANCHORS)
    weights, terms = weights_of(filter if spacing else Filter(filter.taps, filter.lead))
    sliding = Sliding(
        samples=_address(rows),
        **layout(rows),
        length=rows.shape[1],
        window=window,
        lead=filter.lead,
        gain=filter.gain,
        weights=_address(weights),
        terms=terms,
        spacing=spacing,
        before=_thread.scratch(8 * ANCHORS * spacing),
        out=_address(out),
    )
    if fitting:
        library().slide_filter(ctypes.byref(sliding))
    return out


def scout(levels: np.ndarray, samples: np.ndarray, first: int) -> np.ndarray:
    """Move a channel's SCOUT levels over its next samples, which are contiguous float32 or float64
    from position `first` on. Returns a row of position and window for each alarm."""
    alarms = np.empty((len(samples) // 4 + len(levels), 2), np.int64)
    count = library().run_scout(
        ctypes.c_void_p(levels.ctypes.data),
        len(levels),
        ctypes.c_void_p(samples.ctypes.data),
        samples.itemsize,
        ctypes.c_int64(first),
        ctypes.c_int64(len(samples)),
        ctypes.c_void_p(alarms.ctypes.data),
    )
    return alarms[:count]
