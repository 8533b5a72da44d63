"""`find` on a GPU: samples go up, one kernel runs, and events come down."""

from typing import Any, NamedTuple

import numpy as np

from gpu_detect.kernels.contract import EVENT, SUMMARY, Found, Plan, even_runs, move
from gpu_detect.kernels.core.calls import Batch, layout
from gpu_detect.kernels.cpu.passes import scratch_size
from gpu_detect.kernels.cuda.device import streams_for, wait_for, working_on
from gpu_detect.kernels.cuda.launch import compiled, launch, resident_blocks
from gpu_detect.kernels.cuda.memory import Copies, is_full, release, spare_bytes, too_full

# Some 300 tiles of the usual length: a team each on the largest cards.
BATCH_SAMPLES = 80 << 20
# A host batch goes up in parts of about this size, each searched while the next is copied.
PART_SAMPLES = 1 << 23
# CUDA has this many queues to a card by default. More streams would wait for each other.
MOST_PARTS = 8
# Room is first made for one event in this many samples. A part that has more is repeated.
SAMPLES_PER_EVENT = 64


class Part(NamedTuple):
    """Some tiles of some channels. Each tile of each channel is a *job*."""

    channels: range
    tiles: range

    @property
    def jobs(self) -> int:
        return len(self.channels) * len(self.tiles)

    def split(self, most: int) -> list["Part"]:
        """Into at most this many, along time first."""
        runs = even_runs(self.tiles, most)
        return [
            Part(rows, run) for run in runs for rows in even_runs(self.channels, most // len(runs))
        ]


def _slice(run: range) -> slice:
    return slice(run.start, run.stop)


class Call(NamedTuple):
    samples: Any
    tiles: np.ndarray
    ticks: np.ndarray | None
    plan: Plan
    summaries: np.ndarray  # which the parts fill in


def batch_samples(plan: Plan) -> int:
    return BATCH_SAMPLES


def find(samples: Any, tiles: np.ndarray, ticks: np.ndarray | None, plan: Plan) -> Found:
    summaries = np.empty((len(samples), len(tiles)), SUMMARY)
    call = Call(samples, np.asarray(tiles, np.int64), ticks, plan, summaries)
    events = [np.empty(0, EVENT)]
    left = [Part(range(len(samples)), range(len(tiles)))] if summaries.size else []
    while left:
        part = left.pop()
        try:
            with working_on(samples):
                # Otherwise so few teams would fit that most of the card stood idle.
                if part.jobs > 1 and _bytes_beside_scratch(call, part) > spare_bytes() // 2:
                    left += part.split(2)
                else:
                    events += _search(call, part)
            continue
        except (MemoryError, RuntimeError) as error:
            if not is_full(error):
                raise
            if part.jobs == 1:
                raise too_full(call.tiles[part.tiles[0], 1]) from None
            left += part.split(2)
        release(samples)  # now that the error no longer holds the arrays
    return Found(np.concatenate(events), summaries)


def _size(call: Call, part: Part) -> int:
    return len(part.channels) * int(call.tiles[_slice(part.tiles), 1].sum())


def _bytes_beside_scratch(call: Call, part: Part) -> int:
    uploaded = call.samples.itemsize if isinstance(call.samples, np.ndarray) else 0
    return int(_size(call, part) * (uploaded + EVENT.itemsize / SAMPLES_PER_EVENT))


def _search(call: Call, whole: Part) -> list[np.ndarray]:
    """The events of these jobs. One wait learns how many there are, and a second gets them."""
    compiled("find")  # loading it takes memory too
    scratch = scratch_size(call.plan, int(call.tiles[_slice(whole.tiles), 1].max()))
    affordable = (spare_bytes() - _bytes_beside_scratch(call, whole)) // scratch
    teams = max(1, min(affordable, resident_blocks()))
    uploads = -(-_size(call, whole) // PART_SAMPLES) if isinstance(call.samples, np.ndarray) else 1
    parts = whole.split(min(uploads, MOST_PARTS, teams))
    streams, copies = streams_for(call.samples, len(parts)), Copies()
    try:
        searches = [
            _Search(call, part, teams // len(parts), stream, copies)
            for part, stream in zip(parts, streams, strict=True)
        ]
        wait_for(streams)
        if repeated := [search.stream for search in searches if search.repeat_if_full()]:
            wait_for(repeated)
        if fetching := [search.stream for search in searches if search.fetch()]:
            wait_for(fetching)
    except BaseException:
        wait_for(streams)  # which may still be using the pinned buffers
        raise
    return [search.finish() for search in searches]


class _Search:
    """One part on its way through the device. Making it queues the upload and the kernel."""

    def __init__(self, call: Call, part: Part, most_teams: int, stream: Any, copies: Copies):
        import cupy

        self.call, self.part, self.stream, self.copies = call, part, stream, copies
        tiles = call.tiles[_slice(part.tiles)]
        self.start, longest = int(tiles[:, 0].min()), int(tiles[:, 1].max())
        span = slice(self.start, int(tiles.sum(axis=1).max()))
        turns = -(-part.jobs // most_teams)
        self.teams = -(-part.jobs // turns)  # more would finish no sooner
        self.batch = Batch(tiles_count=len(tiles), longest=longest)
        self.arrays: dict[str, Any] = {}
        self.events = np.empty(0, EVENT)
        with stream:
            self._give("scratch", cupy.empty(self.teams * scratch_size(call.plan, longest), "u1"))
            self._give("summaries", cupy.empty(part.jobs * SUMMARY.itemsize, "u1"))
            self._give("plan", copies.up(np.frombuffer(call.plan.record.tobytes(), "u1")))
            self._give("tiles", copies.up((tiles - (self.start, 0)).ravel()))
            if call.plan.paper_taps is not None:
                self._give("paper_taps", copies.up(call.plan.paper_taps.ravel()))
            if call.ticks is not None:
                self._give("ticks", copies.up(np.asarray(call.ticks[span], np.float64)))
            samples = copies.resident(call.samples[_slice(part.channels), span])
            self._give("samples", samples)
            for name, value in layout(samples).items():
                setattr(self.batch, name, value)
            self._launch(samples.size // SAMPLES_PER_EVENT + 1)

    def _give(self, name: str, array: Any) -> None:
        self.arrays[name] = array  # the kernel has only its address
        setattr(self.batch, name, array.data.ptr)

    def _launch(self, room: int) -> None:
        import cupy

        self.batch.room = room
        self._give("events", cupy.empty(room * EVENT.itemsize, "u1"))
        self._give("written", self.copies.up(np.zeros(1, np.int64)))
        launch("find", self.teams, self.batch)
        self.written = self.copies.down(self.arrays["written"])
        self.summaries = self.copies.down(self.arrays["summaries"]).view(SUMMARY)

    def repeat_if_full(self) -> bool:
        if full := (count := int(self.written[0])) > self.batch.room:
            with self.stream:
                self._launch(count)
        return full

    def fetch(self) -> bool:
        """Queue the download of the events, if there are any."""
        if size := int(self.written[0]) * EVENT.itemsize:
            with self.stream:
                self.events = self.copies.down(self.arrays["events"][:size]).view(EVENT)
        return size > 0

    def finish(self) -> np.ndarray:
        """Fill in the summaries, and give the events as the whole call numbers them."""
        channels, tiles = self.part
        summaries = self.summaries.reshape(len(channels), len(tiles))
        self.call.summaries[_slice(channels), _slice(tiles)] = summaries
        self.events["channel"] += channels.start
        move(self.events, self.start, tiles.start)
        return self.events
