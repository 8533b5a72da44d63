"""Physical values that depend on more than the stored sample: on its time, or on those before."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_detect.sources.angles import Circle, Unwrapper
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.signals import without_repeats
from gpu_detect.sources.variable import Region, View

# The state of unwrapping is kept every so many samples, and for this many channels in all.
STRIDE, MOST_KEPT = 1 << 16, 1 << 20
PIECE = 1 << 20  # values read at once on the way to a range


def corrected(contents: Contents) -> Contents:
    """The same contents, with repeated records missing and with directions unwrapped."""
    if contents.labels.times:
        contents.labels.times.skip_repeats()
    if not contents.labels.needs_correcting:
        return contents
    variable = Corrected(contents)
    return contents._replace(variable=variable, packing=_Applied(variable))


def uncorrected(contents: Contents) -> Contents:
    """For a watch and for many files, which correct their samples by themselves."""
    if not isinstance(variable := contents.variable, Corrected):
        return contents
    return contents._replace(variable=variable.stored, packing=variable.packing)


class Corrected(View):
    """Its reads are physical values, and do not depend on how they are cut."""

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents.variable)
        self.axis, self.labels, self.packing = contents.axis, contents.labels, contents.packing
        self.circle = self.labels.circle
        self._states: dict[str, dict[int, np.ndarray]] = {}  # by box of channels, then by sample
        self._kept = 0

    def read(self, region: Region) -> np.ndarray:
        return self.read_written(region)[0]

    def read_written(self, region: Region) -> tuple[np.ndarray, list[Region]]:
        values, absent = self._physical(region)
        if self.circle:
            values = self._unwrapped(values, region, self.circle)
        return np.moveaxis(values, -1, self.axis), absent

    def prefix_state(self, axis: int, length: int) -> Any:
        return self.stored.prefix_state(axis, length)

    def _physical(self, region: Region) -> tuple[np.ndarray, list[Region]]:
        stored, absent = self.stored.read_written(region)
        values = np.moveaxis(self.packing.unpack(stored, absent), self.axis, -1)
        return without_repeats(values, self.labels, region[self.axis].start), absent

    def _unwrapped(self, values: np.ndarray, region: Region, circle: Circle) -> np.ndarray:
        """Circles add up from the first sample, so this reads on from the last state kept."""
        before, (wanted, *after) = region[: self.axis], region[self.axis :]
        channels = math.prod(values.shape[:-1])
        if self._kept > MOST_KEPT:
            self._states, self._kept = {}, 0
        states = self._states.setdefault(repr([before, after]), {})
        at = max((sample for sample in list(states) if sample <= wanted.start), default=0)
        unwrapper, result = Unwrapper(circle, channels, states.get(at)), values.astype(np.float64)
        while at < wanted.stop:
            stop = min(at + STRIDE - at % STRIDE, wanted.stop)
            if at < wanted.start:
                stop = min(stop, wanted.start, at + max(1, PIECE // max(1, channels)))
                passed, _ = self._physical((*before, slice(at, stop), *after))
                unwrapper(passed.reshape(channels, stop - at))
            else:
                part = result[..., at - wanted.start : stop - wanted.start]
                part[...] = unwrapper(part.reshape(channels, stop - at)).reshape(part.shape)
            at = stop
            if at not in states and (at % STRIDE == 0 or at == wanted.stop):
                states[at] = unwrapper.state
                self._kept += channels
        return result


class _Applied(Packing):
    """The packing of a `Corrected`, whose reads have nothing left to unpack."""

    def __init__(self, variable: Corrected) -> None:
        vars(self).update(vars(variable.packing))
        self.floats = np.dtype(np.float64) if variable.circle else self.floats
        self.itemsize = self.floats.itemsize

    def unpack(self, values: np.ndarray, unwritten: Sequence[Region] = ()) -> np.ndarray:
        return values
