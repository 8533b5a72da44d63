"""The accuracy study's sections on made-up signals. Each yields its paragraphs and tables."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from pipelines.markdown import table
from pipelines.studies import cases, field_cases, peers, scoring
from pipelines.studies.peers import Peer
from pipelines.studies.scoring import Score, Setting
from pipelines.studies.study import Column, Draw, Study, side_by_side

PAPER_RULE = 'method="paper"'
FINDERS = {
    "detect": scoring.detected,
    PAPER_RULE: partial(scoring.detected, method="paper"),
    'measure="spread"': partial(scoring.detected, measure="spread"),
    "Stream": scoring.streamed,
}
FIELD = field_cases.SUITES | {"CALM": field_cases.CALM, "SPREAD": field_cases.SPREAD}
SUITES = {"PAPER": cases.PAPER, "SENSOR": cases.SENSOR, "QUIET": cases.QUIET} | FIELD
# However short a signal is, it costs a peer about as much as this many samples.
LEAST_COST = 4096
# To save time, these get only one in so many of the long signals.
ONE_IN = {PAPER_RULE: 5, "Stream": 5}
# Samples in a channel of white noise, and channels for each run.
WHITE = {10**3: 50, 10**4: 20, 10**5: 5, 10**6: 1.5, 10**7: 0.3}
RATES = (0.1, 1)
SIZES = {"under 2": (0, 2), "2 to 4": (2, 4), "over 4": (4, np.inf), "all": (0, np.inf)}


def made(draw: Draw, suite: str, row: str) -> Iterator[cases.Case]:
    make = SUITES[suite][row]
    if suite in FIELD:  # seeded as `suite_score` does
        runs = -(-field_cases.runs_for(row) * draw.runs // 100)
        return (make(np.random.default_rng([draw.seed, run])) for run in range(runs))
    rng = draw.rng(suite, row)
    return (make(rng) for _ in range(draw.runs))


def made_for(peer: Peer, draw: Draw, suite: str, row: str) -> list[cases.Case]:
    """The first of our signals, as far as the peer's budget goes."""
    budget, share = peer.budget * draw.peer_effort, []
    left = budget
    for case in made(draw, suite, row):
        if share and len(case.signal) > left:
            break
        signal = np.asarray(case.signal)[:budget]
        signal = peers.as_spread(signal) if suite == "SPREAD" else signal
        share.append(replace(case, signal=signal, index=case.index[case.index < budget]))
        left -= max(len(signal), LEAST_COST)
    return share


def our_scores(draw: Draw, suite: str, row: str, finders: tuple[str, ...]) -> list[Score]:
    truths, found = {name: [] for name in finders}, {name: [] for name in finders}
    for run, case in enumerate(made(draw, suite, row)):
        for name in finders:
            if suite == "PAPER" or run % ONE_IN.get(name, 1) == 0:
                truths[name].append(replace(case, signal=np.empty(0)))
                found[name].append(FINDERS[name](case.signal))
    return [scoring.score(truths[name], found[name]) for name in finders]


def peer_scores(draw: Draw, suite: str, row: str, peer: Peer) -> tuple[Score, Score, Setting]:
    share = made_for(peer, draw, suite, row)
    merit = (lambda s: (s.right, s.f1)) if suite == "PAPER" else (lambda s: s.f1)
    peer = peer.for_short_regimes() if suite in FIELD and suite != "SPREAD" else peer
    return scoring.tune(peer, [c.signal for c in share], partial(scoring.score, share), merit)


def false_events(draw: Draw, suite: str, row: str, peer: Peer, setting: Setting) -> float:
    """For each whole signal, though the peer may have had only part of one."""
    signals = [case.signal for case in made_for(peer, draw, suite, row)]
    found = sum(len(peer.prepare(x, setting.bandwidth)(setting.penalty)) for x in signals)
    return found * len(next(made(draw, suite, row)).signal) / sum(map(len, signals))


def our_columns(study: Study, suite: str, finders: tuple[str, ...], show: Callable) -> list[Column]:
    scores = study.each(our_scores, product([study.draw], [suite], SUITES[suite], [finders]))
    columns = zip(finders, zip(*scores, strict=True), strict=True)
    return [[suite, *SUITES[suite]], *([name, *map(show, column)] for name, column in columns)]


def tuned(study: Study, suite: str, peer: Peer) -> list[tuple[Score, Score, Setting]]:
    return study.each(peer_scores, product([study.draw], [suite], SUITES[suite], [peer]))


def peer_columns(study: Study, suite: str, show: Callable) -> list[list[Column]]:
    def columns(peer: Peer) -> list[Column]:
        usual, best, _ = zip(*tuned(study, suite, peer), strict=True)
        return [[peer.name, *map(show, usual)], [f"{peer.name}, tuned", *map(show, best)]]

    return [columns(peer) for peer in study.peers]


def _f1(score: Score) -> str:
    return f"{score.f1:.3f}"


def _right(score: Score) -> str:
    return f"{100 * score.right / score.runs:.0f}"


def _false(score: Score) -> str:
    return f"{score.found / score.runs:,.2f}"


def paper(study: Study) -> Iterator[str]:
    yield "Runs in 100 with the right count and every change matched."
    names, *ours = our_columns(study, "PAPER", ("detect", PAPER_RULE), _right)
    published = ["Published", *map(str, cases.PUBLISHED.values())]
    yield from side_by_side([names, published, *ours], peer_columns(study, "PAPER", _right))


def sensor(study: Study) -> Iterator[str]:
    yield (
        f"F1 on {study.draw.runs} signals a row, or a fifth of them for the paper's rule and for "
        f"Stream, which gets blocks of {scoring.STREAM_BLOCK:,} samples."
    )
    ours = our_columns(study, "SENSOR", ("detect", PAPER_RULE, "Stream"), _f1)
    yield from side_by_side(ours, peer_columns(study, "SENSOR", _f1))


def field(suite: str, study: Study) -> Iterator[str]:
    yield "F1."
    ours = our_columns(study, suite, ("detect",), _f1)
    yield from side_by_side(ours, peer_columns(study, suite, _f1))


def spread(study: Study) -> Iterator[str]:
    yield "F1. Peers look for steps in the square root of each move's size."
    ours = our_columns(study, "SPREAD", ('measure="spread"',), _f1)
    yield from side_by_side(ours, peer_columns(study, "SPREAD", _f1))


def _false_column(study: Study, suite: str, peer: Peer, best: dict | None = None) -> Column:
    calls = [
        (study.draw, suite, row, peer, best[row] if best else Setting(peer.bandwidth, 1))
        for row in SUITES[suite]
    ]
    title = f"{peer.name}, tuned" if best else peer.name
    return [title, *(f"{count:,.1f}" for count in study.each(false_events, calls))]


def quiet(study: Study) -> Iterator[str]:
    yield (
        f"False events in a channel of {cases.SENSOR_LENGTH:,} samples. The paper's rule gets a "
        "fifth of the channels. A tuned peer has its best setting for that row of SENSOR."
    )
    theirs = []
    for peer in study.peers:
        settings = (setting for *_, setting in tuned(study, "SENSOR", peer))
        best = dict(zip(cases.SENSOR, settings, strict=True))
        theirs.append([_false_column(study, "QUIET", peer, chosen) for chosen in (None, best)])
    yield from side_by_side(our_columns(study, "QUIET", ("detect", PAPER_RULE), _false), theirs)


def calm(study: Study) -> Iterator[str]:
    yield "False events in a signal. With no change to find, there is nothing to tune a peer on."
    theirs = [[_false_column(study, "CALM", peer)] for peer in study.peers]
    yield from side_by_side(our_columns(study, "CALM", ("detect",), _false), theirs)


def white_noise(draw: Draw, length: int, finder: str) -> list[str]:
    channels = max(1, round(WHITE[length] * draw.runs / ONE_IN.get(finder, 1)))
    rng, batch, found = draw.rng(length), max(1, 10**7 // length), np.zeros(len(RATES), int)
    for first in range(0, channels, batch):
        x = rng.standard_normal((min(batch, channels - first), length), np.float32)
        found += [len(FINDERS[finder](x, axis=1, false_alarms=rate)) for rate in RATES]
    return [f"{length:,}", f"{channels:,}", *(f"{count / channels:.3f}" for count in found)]


def white(study: Study) -> Iterator[str]:
    for finder in ("detect", PAPER_RULE):
        yield f"False events a channel on white noise, for {finder}."
        rows = study.each(white_noise, product([study.draw], WHITE, [finder]))
        yield table(["Length", "Channels", *(f"false_alarms={rate}" for rate in RATES)], rows)


def found_intervals(draw: Draw, row: str) -> np.ndarray:
    return np.concatenate([scoring.intervals(case) for case in made(draw, "SENSOR", row)])


def intervals(study: Study) -> Iterator[str]:
    yield (
        "The 95% intervals of the SENSOR changes that were found. "
        "The last column is the one fixed width that would have covered 95%."
    )
    names, rows = ("normal", "autoregressive", "slopes"), []
    found = zip(names, study.each(found_intervals, product([study.draw], names)), strict=True)
    for (row, changes), (band, (least, most)) in product(found, SIZES.items()):
        _, error, width, covered = changes[(changes[:, 0] >= least) & (changes[:, 0] < most)].T
        if len(error) and (row != "slopes" or band == "all"):
            widths = np.median(width), width.mean(), 2 * np.quantile(abs(error), 0.95) + 1
            figures = f"{len(error):,}", f"{covered.mean():.1%}", *(f"{w:.1f}" for w in widths)
            rows.append([row, band, *figures])
    yield table(["Row", "Size", "Changes", "Covered", "Median width", "Mean", "Fixed"], rows)


SECTIONS = {
    **{section.__name__: section for section in (paper, sensor, quiet, white, intervals)},
    **{suite.lower(): partial(field, suite) for suite in field_cases.SUITES},
    "calm": calm,
    "spread": spread,
}
