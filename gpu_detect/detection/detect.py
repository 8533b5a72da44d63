"""`detect`: the events of a signal in memory."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.detection.detector import Detector
from gpu_detect.detection.events import in_order
from gpu_detect.detection.tiles import settle
from gpu_detect.settings import Settings


def detect(x: Any, **settings: Any) -> pd.DataFrame:
    """Find the changes in `x`, and return one row for each."""
    chosen = Settings.only(settings)
    x = np.moveaxis(np.asarray(x), -1 if chosen.axis is None else int(chosen.axis), -1)
    detector = Detector(chosen, x.shape[-1])
    rows = x.reshape(-1, x.shape[-1])
    tiles = map(detector.grid.tile, range(detector.grid.count))
    found = [detector.scan_tile(rows[:, t.read_start : t.read_stop], t).events for t in tiles]
    (events,) = settle([in_order(np.concatenate(found))])
    hidden = ["tile"] if detector.solves_position else ["tile", "position"]
    return pd.DataFrame(events).drop(columns=hidden)
