"""Print the accuracy tables, for `detect` with no settings beside the paper's rule and the peers.

    python pipelines/accuracy.py [SECTION ...] [--well-log FOLDER] [--seed N] [--no-peers]

Needs the `peers` extra. The signals are those of pipelines/cases.py. The well log's folder holds
well_log.txt and annotations.json, which maps each annotator to a list of indices.
"""

import argparse
import multiprocessing
import os
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, product
from pathlib import Path

import numpy as np

if not __package__:  # run by its path
    sys.path.insert(0, str(Path(__file__).parents[1]))

from pipelines import cases, peers, scoring
from pipelines.markdown import table
from pipelines.peers import Peer
from pipelines.scoring import Score, Setting

PEERS = [
    peers.FPOP,
    peers.MOVING_WINDOW,
    peers.LINEAR_TREND,
    peers.CONTINUOUS_TREND,
    peers.RUPTURES,
]
METHODS = {"detect": scoring.detected, 'method="paper"': partial(scoring.detected, method="paper")}
FINDERS = METHODS | {"Stream": scoring.streamed}
LENGTHS = {"PAPER": cases.PAPER_LENGTH, "QUIET": cases.SENSOR_LENGTH, "SENSOR": cases.SENSOR_LENGTH}
SENSOR_TARGETS = {"autoregressive": 0.93, "flicker": 0.85, "slopes": 0.90}
# Samples in a channel of white noise, and channels for each run.
WHITE = {10**3: 100, 10**4: 100, 10**5: 20, 10**6: 5, 10**7: 1.5}
RATES = (0.1, 1)
SIZES = {"under 2": (0, 2), "2 to 4": (2, 4), "over 4": (4, np.inf), "all": (0, np.inf)}


@dataclass(frozen=True)
class Signals:
    """Makes the same signals for every method, in any process."""

    seed: int
    runs: int

    def rng(self, *names: object) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(repr(names).encode())])

    def made(self, suite: str, row: str, peer: Peer | None = None) -> Iterator[cases.Case]:
        rng, (runs, length) = self.rng(suite, row), self.share(suite, peer)
        for _ in range(runs):
            case = getattr(cases, suite)[row](rng)
            yield replace(case, signal=case.signal[:length], index=case.index[case.index < length])

    def share(self, suite: str, peer: Peer | None) -> tuple[int, int]:
        """How many runs of a row a method gets, and how many samples of each."""
        budget = peer.budget if peer else sys.maxsize
        return min(self.runs, max(1, budget // LENGTHS[suite])), min(LENGTHS[suite], budget)

    def runs_of(self, suite: str, finder: str) -> int:
        """The paper's rule is slow on long signals."""
        return -(-self.runs // 10) if "paper" in finder and suite != "PAPER" else self.runs

    def ours(self, suite: str, row: str, finder: str) -> Score:
        made = list(islice(self.made(suite, row), self.runs_of(suite, finder)))
        return scoring.score(made, [FINDERS[finder](case.signal) for case in made])

    def tuned(self, suite: str, row: str, peer: Peer) -> tuple[Score, Score, Setting]:
        made = list(self.made(suite, row, peer))
        merit = (lambda s: (s.right, s.f1)) if suite == "PAPER" else (lambda s: s.f1)
        return scoring.tune(peer, [c.signal for c in made], partial(scoring.score, made), merit)

    def false_events(self, row: str, peer: Peer, setting: Setting) -> float:
        signals = [case.signal for case in self.made("QUIET", row, peer)]
        found = sum(len(peer.prepare(x, setting.bandwidth)(setting.penalty)) for x in signals)
        return found * cases.SENSOR_LENGTH / sum(map(len, signals))

    def white(self, length: int, method: str) -> tuple[int, list[int]]:
        """The channels, and their false events at each of RATES. The paper's rule is slower."""
        channels = max(1, round(WHITE[length] * self.runs / (1 if method == "detect" else 10)))
        rng, batch, found = self.rng(length), max(1, 10**7 // length), np.zeros(len(RATES), int)
        for first in range(0, channels, batch):
            x = rng.standard_normal((min(batch, channels - first), length), np.float32)
            found += [len(METHODS[method](x, axis=1, false_alarms=rate)) for rate in RATES]
        return channels, found.tolist()

    def intervals(self, row: str) -> np.ndarray:
        return np.concatenate([scoring.intervals(case) for case in self.made("SENSOR", row)])


@dataclass
class Study:
    """One method for each section, which yields its paragraphs."""

    signals: Signals
    peers: list[Peer]
    well_log_folder: Path | None = None
    spread: Callable = map  # over the cores
    known: dict = field(default_factory=dict)

    def each(self, work: Callable, calls: Iterable[tuple]) -> dict:
        """work(*call) by call, computed once however many sections ask."""
        known, calls = self.known.setdefault(work, {}), list(calls)
        if new := [call for call in calls if call not in known]:
            known.update(zip(new, self.spread(work, *zip(*new, strict=True)), strict=True))
        return known

    def compared(self, suite: str, finders: Iterable[str], show: Callable) -> Iterator[list[str]]:
        """For each row, the cells of our methods and then of the peers."""
        rows = getattr(cases, suite)
        ours = self.each(self.signals.ours, product([suite], rows, finders))
        theirs = self.each(self.signals.tuned, product([suite], rows, self.peers))
        for row in rows:
            pairs = [" / ".join(map(show, theirs[suite, row, peer][:2])) for peer in self.peers]
            yield [row, *(show(ours[suite, row, finder]) for finder in finders), *pairs]

    def table(self, suite: str, header: list[str], rows: Iterable[list]) -> str:
        """With a last row that says how many runs each column had."""
        counts = [self.signals.share(suite, peer) for peer in self.peers]
        runs = [n if size == LENGTHS[suite] else f"{size:,} samples of {n}" for n, size in counts]
        ours = [self.signals.runs_of(suite, name) if name in FINDERS else "" for name in header[1:]]
        return table([*header, *(p.name for p in self.peers)], [*rows, ["*Runs*", *ours, *runs]])

    def paper(self) -> Iterator[str]:
        yield "Runs in 100 with the right count and every change matched."
        rows = self.compared("PAPER", METHODS, lambda s: f"{100 * s.right / s.runs:.0f}")
        published = cases.PUBLISHED
        rows = ([r, 98 if published[r] >= 98 else 95, published[r], *more] for r, *more in rows)
        yield self.table("PAPER", ["Signal and noise", "Target", "Published", *METHODS], rows)

    def sensor(self) -> Iterator[str]:
        yield f"F1. Stream gets blocks of {scoring.STREAM_BLOCK:,} samples."
        rows = self.compared("SENSOR", FINDERS, lambda s: f"{s.f1:.3f}")
        rows = ([row, f"{SENSOR_TARGETS.get(row, 0.97):.2f}", *more] for row, *more in rows)
        yield self.table("SENSOR", ["Background", "Target", *FINDERS], rows)

    def quiet(self) -> Iterator[str]:
        yield (
            f"False events for each channel of {cases.SENSOR_LENGTH:,} samples; the target is at "
            "most 0.05. A tuned peer has its best setting for the SENSOR row of that background."
        )
        ours = self.each(self.signals.ours, product(["QUIET"], cases.QUIET, METHODS))
        tuned = self.each(self.signals.tuned, product(["SENSOR"], cases.QUIET, self.peers))
        calls = {
            (row, p): [(row, p, Setting(p.bandwidth, 1)), (row, p, tuned["SENSOR", row, p][2])]
            for row, p in product(cases.QUIET, self.peers)
        }
        false = self.each(self.signals.false_events, (c for two in calls.values() for c in two))
        rows = [
            [row]
            + [f"{s.found / s.runs:.2f}" for s in (ours["QUIET", row, m] for m in METHODS)]
            + [" / ".join(f"{false[c]:,.1f}" for c in calls[row, peer]) for peer in self.peers]
            for row in cases.QUIET
        ]
        yield self.table("QUIET", ["Background", *METHODS], rows)

    def white(self) -> Iterator[str]:
        yield "False events a channel on white noise. The target is within 3 times the request."
        found = self.each(self.signals.white, product(reversed(WHITE), METHODS))
        titles = ["channels", *(f"false_alarms={rate}" for rate in RATES)]
        rows = [[f"{length:,}"] for length in WHITE]
        for (row, length), method in product(zip(rows, WHITE, strict=True), METHODS):
            channels, counts = found[length, method]
            row += [f"{channels:,}", *(f"{count / channels:.3f}" for count in counts)]
        yield table(["Length", *(f"{m}: {title}" for m, title in product(METHODS, titles))], rows)

    def intervals(self) -> Iterator[str]:
        yield (
            "The 95% intervals of the SENSOR changes that were found; the target is to cover 90%. "
            "The last column is the one fixed width that would have covered 95%."
        )
        found = self.each(self.signals.intervals, product(["normal", "autoregressive", "slopes"]))
        rows = []
        for ((row,), changes), (band, (least, most)) in product(found.items(), SIZES.items()):
            _, error, width, covered = changes[(changes[:, 0] >= least) & (changes[:, 0] < most)].T
            if len(error) and (row != "slopes" or band == "all"):
                widths = np.median(width), width.mean(), 2 * np.quantile(abs(error), 0.95) + 1
                figures = f"{len(error):,}", f"{covered.mean():.1%}", *(f"{w:.1f}" for w in widths)
                rows.append([row, band, *figures])
        yield table(["Row", "Size", "Changes", "Covered", "Median width", "Mean", "Fixed"], rows)

    def well_log(self) -> Iterator[str]:
        if not self.well_log_folder:
            yield "Left out. Give its folder with --well-log."
            return
        signal, marks = scoring.read_well_log(self.well_log_folder)

        def judge(found: list[np.ndarray]) -> Score:
            f1 = scoring.annotated_f1(found[0], marks)
            return Score(0, f1, len(found[0]), true=int(np.median([len(m) for m in marks])), runs=1)

        scores = {name: [judge([find(signal)])] for name, find in METHODS.items()}
        scores |= {peer.name: scoring.tune(peer, [signal], judge)[:2] for peer in self.peers}
        rows = [
            [name, " / ".join(f"{s.f1:.3f}" for s in both), " / ".join(str(s.found) for s in both)]
            for name, both in scores.items()
        ]
        yield "F1 against the annotators' marks. The target is 0.80."
        yield table(["Method", "F1", "Events"], rows)


SECTIONS = ("paper", "sensor", "quiet", "white", "intervals", "well_log")
ABOUT_PEERS = (
    "A peer's cell is at its defaults / tuned on the truth of those very runs, over bandwidths and "
    f"penalties of up to {scoring.MOST_PENALTY:,} times the default. "
    "Peers get each signal without its missing samples, scaled by its sample-to-sample "
    "noise. Untuned, the trend scorers have bandwidth 128 and ruptures has the BIC penalty."
)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}")
    parser.add_argument("--well-log", type=Path, metavar="FOLDER")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--runs", type=int, default=100, help="signals a row (default: 100)")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="processes")
    parser.add_argument("--no-peers", action="store_true", help="leave them out")
    args = parser.parse_args(argv)
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()!r}: choose from {', '.join(SECTIONS)}")
    if min(args.runs, args.workers, args.seed + 1) < 1:
        parser.error("--runs and --workers must be at least 1, and --seed at least 0")
    if args.well_log and not (args.well_log / "annotations.json").is_file():
        parser.error(f"{args.well_log} must be a folder with well_log.txt and annotations.json")

    wanted = [] if args.no_peers else PEERS
    study = Study(Signals(args.seed, args.runs), [p for p in wanted if p.installed], args.well_log)
    print(f"Seed {args.seed}.", *[ABOUT_PEERS][: len(study.peers)], *peers.absent(wanted))
    scoring.detected(np.zeros(100))  # compiles once, for all the workers
    with ExitStack() as stack:
        if args.workers > 1:
            pool = ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn"))
            study.spread = stack.enter_context(pool).map
        for name in args.sections or SECTIONS:
            title = name.replace("_", " ").capitalize()
            print(f"\n## {title}", *getattr(study, name)(), sep="\n\n", flush=True)


if __name__ == "__main__":
    main()
