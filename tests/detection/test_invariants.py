"""What must hold on any signal: more evidence loses no step, and the back ends agree."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gpu_detect as gd
from gpu_detect.kernels.cpu import build, passes
from pipelines.studies import cases, field_cases

pytestmark = pytest.mark.filterwarnings("ignore:the sampling is uneven")

LENGTH = 6000
BACKGROUNDS = {
    name: make(np.random.default_rng(5)).signal[: 4 * LENGTH] for name, make in cases.QUIET.items()
}
# A step that only just passes may fall either side of the bar, when the noise is measured anew.
CLEAR = 8


@st.composite
def found_steps(draw):
    """A background, a step that is clearly found on it, and the step's index."""
    background = BACKGROUNDS[draw(st.sampled_from(sorted(BACKGROUNDS)))]
    start = draw(st.integers(0, 3 * LENGTH))
    background = background[start : start + LENGTH].astype(float)
    background = background[np.isfinite(background)]
    assume(len(background) > 1000)
    at, width = draw(st.integers(100, len(background) - 100)), draw(st.sampled_from([1, 3, 10, 30]))
    size = draw(st.floats(2, 30)) * draw(st.sampled_from([-1, 1]))
    step = size * np.clip((np.arange(len(background)) - at + 1) / width, 0, 1)
    assume(best_score(background + step, at) > CLEAR)
    return background, step, at


def best_score(x, at, rows=None):
    """The score of the step near sample `at`, with the samples in these rows and others missing."""
    rows = np.arange(len(x)) if rows is None else rows
    logged = np.full(rows[-1] + 1, np.nan)
    logged[rows] = x
    steps = gd.detect(logged).query("order == 0")
    return np.max(
        steps["score"][abs(rows.searchsorted(steps["index"]) - at) <= 50].values, initial=0
    )


@settings(max_examples=200)
@given(found_steps(), st.floats(0, 4))
def test_a_larger_step_is_still_found(found, decades):
    background, step, at = found
    assert best_score(background + step * 10**decades, at)


@settings(max_examples=100)
@given(found_steps(), st.integers(2, 60), st.booleans())
def test_missing_rows_between_the_samples_lose_no_step(found, stride, jitter):
    background, step, at = found
    rows = stride * np.arange(len(step))
    rows += jitter * np.random.default_rng(0).integers(0, stride // 2 + 1, len(rows))
    assert best_score(background + step, at, rows)


def field_signal(suite, row):
    return getattr(field_cases, suite)[row](np.random.default_rng(1)).signal[
        : 40_000 if suite == "SPREAD" else 12_000
    ]


KINDS = [
    (suite, next(iter(getattr(field_cases, suite))), options)
    for suite, options in [
        ("EDGES", {}),
        ("CROWDED", {}),
        ("CYCLES", {}),
        ("SPARSE", {}),
        ("SPREAD", {"measure": "spread"}),
        ("EDGES", {"min_length": 40}),
        ("EDGES", {"method": "paper"}),
    ]
]


@pytest.mark.parametrize(("suite", "row", "options"), KINDS)
def test_each_build_of_the_core_agrees_with_the_reference(suite, row, options, monkeypatch):
    x = field_signal(suite, row)
    expected, library = gd.detect(x, backend="numpy", **options), passes.library
    assert len(expected)
    for variant in build.variants()[: library().vector_level() + 1]:
        monkeypatch.setattr(passes, "library", partial(library, variant))
        pd.testing.assert_frame_equal(gd.detect(x, backend="cpu", **options), expected, rtol=0.01)


@pytest.mark.parametrize("name", ["tide", "irradiance"])
def test_the_core_agrees_with_the_reference_on_a_recording(public_data, name):
    """Heavy tails and close periods turn on details that made-up signals do not."""
    recording = np.load(public_data / "field" / "recordings.npz")[name][:20_000]
    x, *_ = field_cases.plant(recording, 10, np.random.default_rng(3))
    expected = gd.detect(x, backend="numpy")
    assert len(expected)
    pd.testing.assert_frame_equal(gd.detect(x, backend="cpu"), expected, rtol=0.01)


def test_what_a_thread_has_searched_before_changes_nothing():
    """It keeps its memory, and the filters for white noise in it."""
    x = field_signal("EDGES", "slow on white")
    with ThreadPoolExecutor(1) as fresh:
        expected = fresh.submit(gd.detect, x, backend="cpu").result()
    assert len(expected)
    for earlier in (
        partial(gd.detect, x[::-1].cumsum()),
        partial(gd.detect, x, shape="settle(5)"),
        partial(gd.residual, np.tile(x, 20), window=20_000),
    ):
        gd.detect(x, backend="cpu"), earlier(backend="cpu")
        pd.testing.assert_frame_equal(gd.detect(x, backend="cpu"), expected, check_exact=True)


@pytest.mark.parametrize("scale", [1, 1e-30])
@pytest.mark.parametrize("missing", [np.nan, np.inf])
@pytest.mark.parametrize("gap", [slice(2500, 2501), slice(2999, 3000), slice(2100, 3000)])
def test_a_gap_after_a_whole_start_is_noticed(backend, scale, missing, gap):
    """The core takes float32 samples to have no gap if their start has none."""
    x = np.random.default_rng(0).normal(size=3000) + 9 * (np.arange(3000) >= 1000)
    x = (scale * x).astype(np.float32)
    x[gap] = missing
    events = gd.detect(x, backend=backend)
    assert events["index"].tolist() == [1000]
    assert events["size"].item() == pytest.approx(9 * scale, rel=0.05, abs=0)
