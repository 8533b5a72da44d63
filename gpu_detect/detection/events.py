"""Events as plain rows, before they get labels."""

from collections.abc import Iterable

import numpy as np

EVENT = np.dtype(
    [
        ("channel", np.int64),  # position among the channels, in C order
        ("index", np.int64),
        ("order", np.int64),
        ("size", np.float64),
        ("score", np.float64),
        ("window", np.int64),
        ("index_low", np.int64),
        ("index_high", np.int64),
        ("position", np.float64),  # from the delay equation; NaN where that is not solved
        ("tile", np.int64),  # which tile found it, for settling seams
    ]
)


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
