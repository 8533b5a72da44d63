"""The public recordings, and what is known of their changes. They are read in place.

The data folder's README gives the source, the licence and the labellers of each.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pipelines.studies import field_cases, scoring
from pipelines.studies.cases import Case, f1
from pipelines.studies.scoring import Score

USUAL_FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data"
FILES = (
    *("field/recordings.npz", "field/river.npz", "field/labelled.npz"),
    *("well_log/well_log.txt", "well_log/annotations.json"),
)
MACHINE_RISES = (4003, 18_047, 19_775)  # model-labelled
IRRADIANCE_FAULT = (11_150, 17_090)  # model-labelled
PV_SHIFT = 300  # labelled by the authors of pvanalytics
DAY = 96  # samples of irradiance
# The machine's rises take about this many samples, and the solar plant's days are noisy.
NEAR = 10


class Marked(NamedTuple):
    """Signals with known changes, and how to judge the indices found in each."""

    signals: list[np.ndarray]
    judge: Callable[[list[np.ndarray]], Score]
    settings: dict[str, Any]
    steps_only: bool = False

    def score(self) -> Score:
        find = scoring.steps if self.steps_only else scoring.detected
        return self.judge([find(signal, **self.settings) for signal in self.signals])


def folder_to_use(named: Path | None) -> Path | None:
    """The folder that was named, or else the usual one if the data is there."""
    folder = named or USUAL_FOLDER
    missing = [name for name in FILES if not (folder / name).is_file()]
    if missing and named:
        raise FileNotFoundError(f"{named} is not the folder of the data: it has no {missing[0]}")
    return None if missing else folder


def unmarked(folder: Path) -> dict[str, np.ndarray]:
    """Long recordings to plant steps in. Some hold real changes too."""
    return _arrays(folder, "recordings")


def _arrays(folder: Path, name: str) -> dict[str, np.ndarray]:
    with np.load(folder / "field" / f"{name}.npz") as arrays:
        return dict(arrays)


def river(folder: Path) -> Marked:
    """The marks are jumps in the technicians' corrections, picked by a model-written rule."""
    arrays = _arrays(folder, "river")
    names = [name for name in arrays if not name.endswith("_jumps")]
    jumps = [arrays[f"{name}_jumps"] for name in names]

    def judge(found: list[np.ndarray]) -> Score:
        hits = sum(map(field_cases.jumps_found, found, jumps))
        events, true = sum(map(len, found)), sum(map(len, jumps))
        return Score(0, f1(hits, events, true), events, true, len(found))

    return Marked([arrays[name] for name in names], judge, {})


def _labelled(folder: Path, name: str, marks: Any, tolerance: int, **settings: Any) -> Marked:
    case = Case(_arrays(folder, "labelled")[name], np.array(marks), tolerance=tolerance)
    return Marked([case.signal], partial(scoring.score, [case]), settings)


def machine_temperature(folder: Path) -> Marked:
    return _labelled(folder, "machine_temperature", MACHINE_RISES, NEAR)._replace(steps_only=True)


def pv_energy(folder: Path) -> Marked:
    return _labelled(folder, "pv_energy", [PV_SHIFT], NEAR)._replace(steps_only=True)


def irradiance_fault(folder: Path) -> Marked:
    return _labelled(folder, "irradiance_fault", IRRADIANCE_FAULT, DAY, measure="spread")


def nanopore(folder: Path, **settings: Any) -> Marked:
    """The marks are the vendor's own segmentation, which is a program's."""
    marks = _arrays(folder, "labelled")["nanopore_marks"]
    return _labelled(folder, "nanopore", marks, 3, **settings)


def well_log(folder: Path) -> Marked:
    signal, marks = scoring.read_well_log(folder / "well_log")
    usual_count = int(np.median([len(one) for one in marks]))

    def judge(found: list[np.ndarray]) -> Score:
        return Score(0, scoring.annotated_f1(found[0], marks), len(found[0]), usual_count, 1)

    return Marked([signal], judge, {})


# Only some of their changes are marked, so an event that matches no mark may well be right.
PARTLY_MARKED = {
    "river": river,
    "machine_temperature": machine_temperature,
    "pv_energy": pv_energy,
    'irradiance_fault, measure="spread"': irradiance_fault,
}
FULLY_MARKED = {
    "well log": well_log,
    "nanopore": nanopore,
    "nanopore, min_length=4": partial(nanopore, min_length=4),
}
