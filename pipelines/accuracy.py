"""Print the accuracy tables, for `detect` with no settings beside the paper's rule and the peers.

    python pipelines/accuracy.py [SECTION ...] [--peers NAME,...] [--data FOLDER] [--seed N]

Needs the `peers` extra. The made-up signals are those of cases.py and field_cases.py, and
recordings.py lists the real ones.
"""

import argparse
import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

if not __package__:  # run by its path
    sys.path.insert(0, str(Path(__file__).parents[1]))

from pipelines.studies import peers, recorded, recordings, scoring, synthetic
from pipelines.studies.study import Draw, Study

SECTIONS = synthetic.SECTIONS | recorded.SECTIONS
PEERS = {
    "fpop": peers.FPOP,
    "moving-window": peers.MOVING_WINDOW,
    "linear-trend": peers.LINEAR_TREND,
    "continuous-trend": peers.CONTINUOUS_TREND,
    "ruptures": peers.RUPTURES,
    "ruptures-rs": peers.RUPTURES_RS,
    "fastcpd": peers.FASTCPD,
}
ABOUT_PEERS = (
    "Each peer is shown at its defaults, and tuned on the truth of those very signals, over "
    f"bandwidths and penalties of up to {scoring.MOST_PENALTY:,} times the default. Peers get each "
    "signal without its missing samples or times, scaled by its sample-to-sample noise. Untuned, "
    "the trend scorers have bandwidth 128 and ruptures has the BIC penalty. Tuning is slow, so a "
    "peer gets only the first samples of each made-up row:"
)


def arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}")
    add(
        "--peers",
        default="fpop,moving-window",
        metavar="NAME,...",
        help=f"all, none, or some of {', '.join(PEERS)} (default: %(default)s)",
    )
    add("--peer-effort", type=int, default=1, metavar="N", help="give peers N times the samples")
    add("--data", type=Path, metavar="FOLDER", help="the public data (default: ../shared/data)")
    add("--seed", type=int, default=0)
    add("--runs", type=int, default=100, help="signals a row; a tenth of it for long field rows")
    add("--workers", type=int, default=os.cpu_count(), help="processes")
    args = parser.parse_args(argv)

    args.peers = {"all": list(PEERS), "none": []}.get(args.peers, args.peers.split(","))
    for kind, asked, known in ("section", args.sections, SECTIONS), ("peer", args.peers, PEERS):
        if unknown := set(asked) - set(known):
            parser.error(f"no {kind} {unknown.pop()!r}: choose from {', '.join(known)}")
    if min(args.runs, args.workers, args.peer_effort, args.seed + 1) < 1:
        parser.error("--runs, --workers and --peer-effort must be at least 1, and --seed 0 or more")
    try:
        args.data = recordings.folder_to_use(args.data)
    except FileNotFoundError as error:
        parser.error(str(error))
    return args


def silence_notes() -> None:
    """What `detect` says of each signal, such as that its times are uneven, is no news here."""
    warnings.filterwarnings("ignore", category=UserWarning, module="pipelines")


def main(argv: list[str] | None = None) -> None:
    args = arguments(argv)
    wanted = [PEERS[name] for name in args.peers]
    draw = Draw(args.seed, args.runs, args.peer_effort)
    study = Study(draw, [peer for peer in wanted if peer.installed], args.data)
    print(f"Seed {args.seed}.", *peers.absent(wanted))
    if study.peers:
        budgets = (f"{peer.budget * args.peer_effort:,} for {peer.name}" for peer in study.peers)
        print(ABOUT_PEERS, "; ".join(budgets) + ".")

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        silence_notes()
        if args.workers > 1:
            context = multiprocessing.get_context("spawn")
            pool = ProcessPoolExecutor(args.workers, context, initializer=silence_notes)
            study.map = stack.enter_context(pool).map
        for name in args.sections or SECTIONS:
            if name in recorded.SECTIONS and not study.data:
                parts = ["Left out. Give the folder of the public data with --data."]
            else:
                parts = SECTIONS[name](study)
            print(f"\n## {name.capitalize()}", *parts, sep="\n\n", flush=True)


if __name__ == "__main__":
    main()
