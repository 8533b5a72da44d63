"""Measure every back end that works here, and the peers, on the same data in one run.

    python pipelines/benchmark.py [SECTION ...] [-o FOLDER] [--quick]

Prints Markdown, and writes benchmark.md, benchmark.json and benchmark.png. Needs the `peers`
extra, and 4 GB of temporary disk space. The signal is float32 white noise with a step of three
deviations every 50,000 samples. Each time is the best of several, on the clock, after a warm-up.
"""

import argparse
import json
import os
import platform
import re
import sys
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from matplotlib.figure import Figure as Canvas

if not __package__:  # run by its path
    sys.path.insert(0, str(Path(__file__).parents[1]))

from pipelines.benchmark_archives import gpu, large, scan, startup
from pipelines.benchmark_memory import Scale, detect, residual, stream
from pipelines.markdown import table
from pipelines.timing import Figure, Speed

SECTIONS = {f.__name__: f for f in (detect, residual, stream, scan, large, startup, gpu)}
QUICK = Scale(
    length=1 << 17,
    channels=2,
    short_channels=100,
    gigabyte=10**6,
    sensor_runs=1,
    repeats=1,
    first_compilation=False,
)
PACKAGES = [
    *("gpu-detect", "numpy", "numba", "zarr", "numcodecs", "dask", "cupy-cuda12x", "cupy-cuda13x"),
    *("scipy", "skchange", "ruptures", "ruptures-rs", "fastcpd"),
]
OURS = ("detect", "residual", "Stream", "scan", "cuda")


def machine() -> dict[str, object]:
    processor, versions = platform.processor(), {"Python": platform.python_version()}
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {
        "processor": processor,
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": versions,
    }


def describe(host: dict) -> str:
    versions = ", ".join(f"{name} {number}" for name, number in host["versions"].items())
    return f"{host['processor']}, {host['cores']} cores, {host['system']}. {versions}."


def as_markdown(host: dict, figures: list[Figure], speeds: list[Speed], notes: list[str]) -> str:
    verdict = {True: "yes", False: "**no**", None: ""}
    targets = [(f.name, f"{f.value:.3g}", f.target, verdict[f.met]) for f in figures]
    rates = [
        (s.name, f"{s.samples:,}", _millions(s), "" if s.f1 is None else f"{s.f1:.3f}")
        for s in speeds
    ]
    parts = [
        describe(host),
        table(("Figure", "Measured", "Target", "Met"), targets),
        table(("Work", "Samples", "Million samples a second", "F1"), rates),
    ]
    return "\n\n".join(parts + notes) + "\n"


def _millions(speed: Speed) -> str:
    return f"{speed.rate / 1e6:,.0f}" if speed.rate >= 1e8 else f"{speed.rate / 1e6:.3g}"


def draw(host: dict, speeds: list[Speed], path: Path) -> None:
    canvas = Canvas(figsize=(10, 1.6 + 0.24 * len(speeds)), layout="constrained")
    ax = canvas.subplots()
    colours = ["tab:blue" if speed.name.startswith(OURS) else "silver" for speed in speeds]
    bars = ax.barh([s.name for s in speeds], [s.rate / 1e6 for s in speeds], color=colours)
    labels = [_millions(s) + ("" if s.f1 is None else f"  (F1 {s.f1:.2f})") for s in speeds]
    ax.bar_label(bars, labels, padding=3, fontsize="small")
    ax.set_xscale("log" if speeds else "linear")  # start-up alone has no rates
    ax.set(xlabel="Million samples a second", title="gpu-detect (blue) and others")
    ax.margins(x=0.25, y=0.01)
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    canvas.supxlabel(describe(host), fontsize="x-small", wrap=True)
    canvas.savefig(path, dpi=110)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}")
    parser.add_argument("-o", "--output", type=Path, default="benchmark", metavar="FOLDER")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to try the script")
    args = parser.parse_args(argv)
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()!r}: choose from {', '.join(SECTIONS)}")
    args.output.mkdir(parents=True, exist_ok=True)

    results = ["These sizes are too small to judge the targets by."] if args.quick else []
    for name in args.sections or SECTIONS:
        print(f"measuring {name}", file=sys.stderr)
        results += SECTIONS[name](QUICK if args.quick else Scale())
    figures, speeds, notes = ([r for r in results if type(r) is t] for t in (Figure, Speed, str))

    host = machine()
    record = {
        "machine": host,
        "figures": [figure._asdict() | {"met": figure.met} for figure in figures],
        "speeds": [speed._asdict() | {"samples_per_second": speed.rate} for speed in speeds],
        "notes": notes,
    }
    print(text := as_markdown(host, figures, speeds, notes), end="")
    (args.output / "benchmark.md").write_text(text)
    (args.output / "benchmark.json").write_text(json.dumps(record, indent=2) + "\n")
    draw(host, speeds, args.output / "benchmark.png")


if __name__ == "__main__":
    main()
