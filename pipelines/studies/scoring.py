"""Score events against known changes, and tune a peer on them."""

import json
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpu_detect as gd
from pipelines.studies import cases
from pipelines.studies.peers import Fitted, Peer

Finder = Callable[..., np.ndarray]

STREAM_BLOCK = 65_536
WELL_LOG_MARGIN = 30
# Multiples of a peer's default. Beyond these, FPOP takes minutes on a sloping signal.
LEAST_PENALTY, MOST_PENALTY = 2**-4, 2**15
# Events for each true change.
TOO_FEW, TOO_MANY = 0.7, 1.5


class Score(NamedTuple):
    right: int  # runs with the right count, and every change matched
    f1: float
    found: int
    true: int
    runs: int

    @property
    def hits(self) -> int:
        return round(self.f1 * (self.found + self.true) / 2)


class Setting(NamedTuple):
    bandwidth: int | None
    penalty: float


def detected(signal: np.ndarray, **settings: Any) -> np.ndarray:
    return gd.detect(signal, **settings)["index"].to_numpy()


def steps(signal: np.ndarray, **settings: Any) -> np.ndarray:
    return gd.detect(signal, **settings).query("order == 0")["index"].to_numpy()


def streamed(signal: np.ndarray, **settings: Any) -> np.ndarray:
    stream, starts = gd.Stream(**settings), range(0, len(signal), STREAM_BLOCK)
    tables = [*(stream.push(signal[at : at + STREAM_BLOCK]) for at in starts), stream.flush()]
    return np.concatenate([np.empty(0, int), *(t["index"].to_numpy() for t in tables if len(t))])


def score(made: Iterable[cases.Case], found: Iterable[np.ndarray]) -> Score:
    counts = [
        (cases.match(index, case), len(index), len(case.index))
        for case, index in zip(made, found, strict=True)
    ]
    hits, events, true = map(sum, zip(*counts, strict=True))
    right = sum(len(set(three)) == 1 for three in counts)
    return Score(right, cases.f1(hits, events, true) if true else 0.0, events, true, len(counts))


def tune(
    peer: Peer,
    signals: Sequence[np.ndarray],
    judge: Callable[[list[np.ndarray]], Score],
    merit: Callable[[Score], Any] = lambda score: score.f1,
) -> tuple[Score, Score, Setting]:
    """A peer's score at its defaults, its best score, and the setting that gives the best."""
    tried: dict[Setting, Score] = {}

    @lru_cache(maxsize=1)
    def fitted(bandwidth: int | None) -> list[Fitted]:
        return [peer.prepare(x, bandwidth) for x in signals]

    def surplus(setting: Setting) -> float:
        """Try a setting, and give its events for each true change."""
        if setting not in tried:
            tried[setting] = judge([find(setting.penalty) for find in fitted(setting.bandwidth)])
        return tried[setting].found / tried[setting].true

    def best_of(settings: Iterable[Setting]) -> Setting:
        return max(settings, key=lambda setting: merit(tried[setting]))

    surplus(usual := Setting(peer.bandwidth, 1))
    for bandwidth in peer.bandwidths:
        if any(score.f1 == 1 for score in tried.values()):
            break
        # Go up and down from the default penalty, until the events are plainly too few or too many.
        penalty = 1.0
        while surplus(Setting(bandwidth, penalty)) > TOO_FEW and penalty < MOST_PENALTY:
            penalty = min(4 * penalty, MOST_PENALTY)
        penalty = 1.0
        while surplus(Setting(bandwidth, penalty)) < TOO_MANY and penalty > LEAST_PENALTY:
            penalty /= 4
        # Then look on each side of the best so far.
        penalty = best_of(setting for setting in tried if setting.bandwidth == bandwidth).penalty
        for nearby in (max(penalty / 2, LEAST_PENALTY), min(2 * penalty, MOST_PENALTY)):
            surplus(Setting(bandwidth, nearby))
    best = best_of(tried)
    return tried[usual], tried[best], best


def intervals(case: cases.Case) -> np.ndarray:
    """For each change that was found: its size, the index's error, the width, and 1 if covered."""
    events, rows = gd.detect(case.signal), []
    index, size, low, high = events[["index", "size", "index_low", "index_high"]].to_numpy().T
    for change in case.index if len(index) else []:
        n = np.abs(index - change).argmin()
        if abs(error := index[n] - change) <= case.tolerance:
            rows.append((abs(size[n]), error, high[n] - low[n] + 1, low[n] <= change <= high[n]))
    return np.array(rows, float).reshape(-1, 4)


def read_well_log(folder: Path) -> tuple[np.ndarray, list[list[int]]]:
    """The readings, and each annotator's marks."""
    marks = json.loads((folder / "annotations.json").read_text())
    return np.loadtxt(folder / "well_log.txt"), list(marks.values())


def annotated_f1(found: Iterable[int], annotators: Sequence[Sequence[int]]) -> float:
    """Precision against all the marks together, and recall as the mean over the annotators.

    As in van den Burg and Williams (arXiv:2003.06222), index 0 counts as an event and as a mark.
    """
    events, marks = {0, *map(int, found)}, [{0, *one} for one in annotators]

    def matched(wanted: set[int]) -> int:
        unused = sorted(events)
        for mark in sorted(wanted):
            if near := [event for event in unused if abs(event - mark) <= WELL_LOG_MARGIN]:
                unused.remove(min(near, key=lambda event: abs(event - mark)))
        return len(events) - len(unused)

    precision = matched(set().union(*marks)) / len(events)
    recall = np.mean([matched(one) / len(one) for one in marks])
    return float(2 * precision * recall / (precision + recall))
