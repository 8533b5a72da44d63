"""Events as plain rows, before they get labels."""

from collections.abc import Iterable

import numpy as np

from gpu_detect.kernels.contract import EVENT
from gpu_detect.settings import Settings


def large_enough(events: np.ndarray, settings: Settings) -> np.ndarray:
    """Those that reach `min_size`. A change in spread reaches it as a ratio, either way up."""
    if not settings.min_size:
        return events
    if settings.measure == "spread":
        least = max(settings.min_size, 1 / settings.min_size)
        return events.compress((events["size"] >= least) | (events["size"] <= 1 / least))
    return events.compress(np.abs(events["size"]) >= settings.min_size)


def in_order(events: np.ndarray) -> np.ndarray:
    """Sort by channel, then index, in a way that does not depend on the order given."""
    return events.take(np.lexsort([events[key] for key in ("order", "tile", "index", "channel")]))


def joined(pieces: Iterable[np.ndarray]) -> np.ndarray:
    """A new table of these events, one piece after another.

    NumPy concatenates and indexes records a field at a time, holding the GIL. Copying their bytes,
    as here and as `take` and `compress` do, is many times faster.
    """
    return np.frombuffer(
        bytearray().join(piece.view(np.uint8).data for piece in map(np.ascontiguousarray, pieces)),
        EVENT,
    )
