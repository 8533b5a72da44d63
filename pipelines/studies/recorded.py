"""The accuracy study's sections on real recordings. Each yields its paragraphs and tables."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import gpu_detect as gd
from pipelines.markdown import table
from pipelines.studies import field_cases, peers, recordings, scoring
from pipelines.studies.peers import Peer
from pipelines.studies.scoring import Score, Setting
from pipelines.studies.study import Study, side_by_side

MARKED = recordings.PARTLY_MARKED | recordings.FULLY_MARKED
PLANTED = ["Events, untouched", "Faint", *(f"Plain, over {w}" for w in field_cases.WIDTHS[1:])]
# Planted steps are large and short, which suits a narrow window.
PLANTED_BANDWIDTH = 8
# Nights without noise make the unit of a solar recording tiny, and its penalty huge.
PENALTIES = [2 ** (half / 2) for half in range(-8, 81)]


def _planted(detect: Callable, x: np.ndarray, seed: int) -> list[float]:
    recalls = (field_cases.planted_recall(detect, x, w, seed) for w in field_cases.WIDTHS)
    return [len(detect(x)), *recalls]


def our_planted(folder: Path, name: str, seed: int) -> list[float]:
    return _planted(gd.detect, recordings.unmarked(folder)[name], seed)


def peer_untouched(folder: Path, name: str, peer: Peer) -> int:
    return len(peer.prepare(recordings.unmarked(folder)[name], peer.bandwidth)(1))


def peer_planted(folder: Path, name: str, seed: int, peer: Peer) -> list[float]:
    x = recordings.unmarked(folder)[name]
    setting = _as_quiet_as_ours(peer, x)

    def with_either_sign(signal: np.ndarray) -> pd.DataFrame:
        """A peer gives no sizes, so it is never wrong about one."""
        index = peer.prepare(signal, setting.bandwidth)(setting.penalty)
        sizes = np.repeat([-1, 1], len(index))
        return pd.DataFrame({"index": np.tile(index, 2), "order": 0, "size": sizes})

    twice_the_events, *recalls = _planted(with_either_sign, x, seed)
    return [twice_the_events / 2, *recalls]


def _as_quiet_as_ours(peer: Peer, x: np.ndarray) -> Setting:
    """The lowest penalty that gives no more events than `detect` does, or else the highest."""
    bandwidth = PLANTED_BANDWIDTH if any(peer.bandwidths) else None
    find, allowed = peer.prepare(x, bandwidth), len(gd.detect(x))
    first = bisect_left(PENALTIES[:-1], True, key=lambda penalty: len(find(penalty)) <= allowed)
    return Setting(bandwidth, PENALTIES[first])


def planted(study: Study) -> Iterator[str]:
    yield (
        "The share of planted steps that were found, and the events in each recording as it is. "
        "A plain step takes the given number of samples."
    )
    names, seed = list(recordings.unmarked(study.data)), study.draw.seed
    calls = [(study.data, name, seed) for name in names]
    ours = study.each(our_planted, calls)

    def row(name: str, figures: list[float], digits: int) -> list[str]:
        return [name, f"{figures[0]:,.{digits}f}", *(f"{recall:.2f}" for recall in figures[1:])]

    rows = [row(name, figures, 0) for name, figures in zip(names, ours, strict=True)]
    yield table(["Recording", *PLANTED], rows)

    means = [row("detect", np.mean(ours, axis=0), 1)]
    for peer in study.peers:
        usual = study.each(peer_untouched, product([study.data], names, [peer]))
        means.append([peer.name, f"{np.mean(usual):,.1f}", *[""] * len(field_cases.WIDTHS)])
        tuned = study.each(peer_planted, [(*call, peer) for call in calls])
        means.append(row(f"{peer.name}, tuned", np.mean(tuned, axis=0), 1))
    yield "The means over the recordings."
    if study.peers:
        yield (
            "Here a peer is tuned, on each untouched recording, to give no more events than "
            "detect. At its defaults it gives so many that it would find steps by chance."
        )
    yield table(["Method", *PLANTED], means)


def our_marked(folder: Path, name: str) -> Score:
    return MARKED[name](folder).score()


def peer_marked(folder: Path, name: str, peer: Peer) -> tuple[Score, Score, Setting]:
    signals, judge, settings, _ = MARKED[name](folder)
    if settings.get("measure") == "spread":
        return scoring.tune(peer, [peers.as_spread(x) for x in signals], judge)
    return scoring.tune(peer.for_short_regimes(), signals, judge)


def _compared(study: Study, names: list[str], show: Callable, marks: bool = False) -> Iterator[str]:
    ours = study.each(our_marked, product([study.data], names))
    theirs = []
    for peer in study.peers:
        scores = study.each(peer_marked, product([study.data], names, [peer]))
        usual, best, _ = zip(*scores, strict=True)
        theirs.append([[peer.name, *map(show, usual)], [f"{peer.name}, tuned", *map(show, best)]])
    counts = [["Marks", *(str(score.true) for score in ours)]] if marks else []
    yield from side_by_side([["Recording", *names], *counts, ["detect", *map(show, ours)]], theirs)


def marked(study: Study) -> Iterator[str]:
    yield (
        "Marks found, in recordings where only some changes are marked. In machine_temperature and "
        "pv_energy, only detect's steps count. The marks are model-labelled, but for pv_energy's."
    )
    names = list(recordings.PARTLY_MARKED)
    yield from _compared(study, names, lambda score: str(score.hits), marks=True)
    yield "Among this many events:"
    yield from _compared(study, names, lambda score: f"{score.found:,}")


def segmented(study: Study) -> Iterator[str]:
    yield (
        "F1 against the well log's five annotators (van den Burg and Williams, arXiv:2003.06222), "
        "and against the nanopore vendor's own segmentation, which is a program's."
    )
    yield from _compared(study, list(recordings.FULLY_MARKED), lambda score: f"{score.f1:.3f}")


SECTIONS = {section.__name__: section for section in (planted, marked, segmented)}
