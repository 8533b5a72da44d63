"""The rows of one sensor of a long table, or of a whole wide one, as blocks for its stream."""

from typing import Any

import numpy as np

from gpu_detect.errors import InputError
from gpu_detect.live.feed import Block, Notes, has_time, sampling_of, steps_between
from gpu_detect.sources.angles import Unwrapper
from gpu_detect.sources.tables.cleaning import Cleaner
from gpu_detect.sources.tables.zones import NO_TIME
from gpu_detect.sources.times import Sampling

FEWEST_TIMES = 32  # that show the sampling interval


class Sensor:
    def __init__(
        self, name: str | None, cleaner: Cleaner, notes: Notes, saved: dict[str, Any]
    ) -> None:
        self.name, self.cleaner, self.notes = name, cleaner, notes
        self.rows: int = saved.get("rows", 0)
        self.latest = saved.get("latest")  # the time of the last row that had one
        self.may_overlap = False  # whether its times must tell which rows an earlier watch has had
        self._first_times: list[Any] = saved.get("first_times", [])
        self._sampling: Sampling | None = None
        turns = dict(saved.get("turns", []))
        self._unwrappers = {
            channel: Unwrapper(circle, 1, turns.get(channel))
            for channel, circle in enumerate(cleaner.circles)
            if circle
        }
        self._judge_sampling()
        if self._sampling and self._sampling.interval < 0 and not self.rows:
            raise InputError(f"the time runs backward. Give the oldest row first, or {NO_TIME}")

    def state(self) -> dict[str, Any]:
        turns = [[n, turner.state.tolist()] for n, turner in self._unwrappers.items()]
        progress = {"name": self.name, "rows": self.rows, "latest": self.latest}
        return progress | {"first_times": self._first_times, "turns": turns}

    def block(self, values: np.ndarray, times: np.ndarray | None) -> Block | None:
        """Of the rows that are new."""
        if self.may_overlap and times is not None:
            seen = int(np.append(times > self.latest, True).argmax())
            self.may_overlap, values, times = seen == len(times), values[:, seen:], times[seen:]
            if seen:
                self.notes("skipped the first rows, which are no later than those already seen")
        if not (count := values.shape[1]):
            return None
        steps = np.ones(count, np.int64) if times is None else self._steps(times)
        self.rows += count
        values = self.cleaner.clean(values.astype(float))
        for channel, unwrapper in self._unwrappers.items():
            values[channel] = unwrapper(values[channel][None])[0]
        return Block(self.rows - count, values, steps, times, self.name)

    def _judge_sampling(self) -> None:
        if len(self._first_times) >= FEWEST_TIMES:
            self._sampling = sampling_of(np.array(self._first_times))
            self.notes(*self._sampling.notes)

    def _steps(self, times: np.ndarray) -> np.ndarray:
        if len(self._first_times) < FEWEST_TIMES:
            wanted = slice(max(0, len(self._first_times) - self.rows), None)
            self._first_times += times[wanted][: FEWEST_TIMES - len(self._first_times)].tolist()
            self._judge_sampling()
        joined = np.append(times[0] if self.latest is None else self.latest, times)
        known = joined[has_time(joined)]
        if (known[1:] < known[:-1]).any():
            self.notes(
                "the time goes back in places: rows are taken in the order they come. "
                "If they are the rows of several sensors, give --id-column"
            )
        self.latest = known[-1].item() if known.size else self.latest
        steps = np.ones(len(times), np.int64)
        if self._sampling:  # which, however the rows are batched, is known only from here on
            first = max(0, FEWEST_TIMES - self.rows)
            steps[first:] = steps_between(joined, self._sampling)[first:]
        return steps
