"""Signal models in `detect` and `scan`: a small seeded share of their study, and more."""

import numpy as np
import pandas as pd
import pytest
import zarr

import gpu_detect as gd
from gpu_detect.cli.main import main
from gpu_detect.detection.tiles import SHORTEST_TILE
from pipelines.studies import cases, models
from pipelines.studies.models import ramp, settle, waves

T = np.arange(6000.0)
NOISE = np.random.default_rng(0).normal(size=len(T))
HUM = 100 * np.sin(2 * np.pi * T / 37.3 + 1)
STEP, SLOW_STEP = 4.0 * (T >= 3000), 10 * settle(40)(T - 3000)


def only_onset(x, **settings):
    (position,) = gd.detect(x, **settings)["position"]
    return position


def run(scene, length=16_000):
    case, onsets = scene.make(np.random.default_rng(1), length)
    return gd.detect(case.signal, **scene.settings), case, onsets


@pytest.mark.parametrize("method", ["paper", "adaptive"])
@pytest.mark.parametrize("example", models.EXAMPLES)
def test_the_paper_s_examples_recover_a_fractional_delay(example, method):
    for delay in (1000.3, 811.77):
        assert models.delay_error(*models.EXAMPLES[example], delay, method) < 0.05


@pytest.mark.parametrize("name", models.TRENDS)
def test_steps_are_found_under_a_trend(name):
    events, case, _ = run(models.TRENDS[name], 32_000)
    assert cases.f1(cases.match(events["index"], case), len(events), len(case.index)) >= 0.97


@pytest.mark.parametrize("name", models.SHAPES)
def test_a_shaped_change_gives_one_event(name):
    scene = models.SHAPES[name]
    events, _, onsets = run(scene)
    assert 0 <= len(events) - len(onsets) <= ("slow cycle" in name)  # its bend may split one
    events = events.iloc[[np.abs(events["position"] - onset).argmin() for onset in onsets]]
    hard = any(word in name for word in ("size 2", "really", "AR(1)", "400"))
    assert np.median(np.abs(events["position"] - onsets)) <= (10 if hard else 3)
    assert np.median(np.abs(events["size"])) == pytest.approx(scene.size, rel=0.2)


def test_intervals_cover_the_onset():
    events, _, onsets = run(models.SHAPES["settle(40), 500 apart"], 40_000)
    index = np.ceil(onsets)
    assert ((events["index_low"] <= index) & (index <= events["index_high"])).mean() >= 0.9
    assert (events["index_high"] - events["index_low"]).median() <= 8


@pytest.mark.parametrize("name", cases.BACKGROUNDS)
def test_quiet_data_gives_nothing(name):
    rng = np.random.default_rng(0)
    x = cases.BACKGROUNDS[name](rng, 40_000) + waves(37.3)(rng, 40_000)
    assert gd.detect(x, trend="sin(37.3)", shape="settle(40)").empty


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_back_ends_agree(backend, method):
    x = NOISE + HUM + 300 * np.exp(-T / 200) + SLOW_STEP
    x[::97] = np.nan
    settings = {"trend": "sin(37.3) + exp(-1/200)", "shape": "settle(40)", "method": method}
    found, expected = (gd.detect(x, backend=name, **settings) for name in (backend, "numpy"))
    assert found["index"].tolist() == [pytest.approx(3000, abs=5)]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)


def test_a_channel_s_events_do_not_depend_on_its_batch_or_units():
    x = np.stack(
        [NOISE + HUM + STEP, NOISE[::-1] + 1000 * STEP + HUM, -1e90 * (NOISE + HUM + STEP)]
    )
    together = gd.detect(x, trend="sin(37.3)")
    alone = pd.concat([gd.detect(row, trend="sin(37.3)") for row in x], ignore_index=True)
    pd.testing.assert_frame_equal(together.drop(columns="channel"), alone.drop(columns="channel"))
    assert together["size"][2] == pytest.approx(-1e90 * together["size"][0], rel=1e-4)


@pytest.mark.parametrize(
    "trouble",
    [
        lambda x: x - HUM * (T < 1500),
        lambda x: x + 0.3 * HUM * (T > 4500),
        lambda x: np.where(T == 1000, 1e300, x),
        lambda x: np.where((np.abs(T - 1500) < 800) & (np.abs(T - 1500) > 4), np.nan, x),
        lambda x: np.where(NOISE[::-1] > 0.3, np.nan, x),
        lambda x: np.round(x).astype(np.int16),
        lambda x: x - HUM,
        lambda x: x - NOISE,
    ],
    ids="switched louder absurd island sparse counts no-hum no-noise".split(),  # noqa: SIM905
)
def test_trouble_under_hum_adds_no_event(trouble):
    assert only_onset(trouble(NOISE + HUM + STEP), trend="sin(37.3)") == pytest.approx(3000, abs=5)


def test_a_stretch_stuck_under_hum_gives_events_only_at_its_ends():
    x = np.where((T > 1000) & (T < 2000), 0, NOISE + HUM + STEP)
    *ends, step = gd.detect(x, trend="sin(37.3)")["position"]
    assert step == pytest.approx(3000, abs=5)
    assert all(min(abs(at - 1000), abs(at - 2000)) < 40 for at in ends)


@pytest.mark.parametrize("period", [1, 5 / 3, 2, 2500, 20_000])
def test_aliased_and_long_periods(period):
    x = NOISE + STEP + 100 * np.sin(2 * np.pi * T / period + 1)
    assert only_onset(x, trend=f"sin({period})") == pytest.approx(3000, abs=3)


@pytest.mark.parametrize("rate", [-1, -0.05, -1e-4, 1 / 300])
def test_decays_and_growth(rate):
    x = NOISE + STEP + 1000 * np.exp(rate * (T - (rate > 0) * T[-1]))
    late = np.append(np.full(500, np.nan), x)
    assert only_onset(late, trend=f"exp({rate})") == pytest.approx(3500, abs=3)


def test_hum_keeps_its_phase_across_absent_records(backend):
    series = pd.Series(NOISE + HUM + SLOW_STEP, pd.date_range("2020", periods=len(T), freq="s"))
    holed = series[(T % 400 > 10) & ((T < 1000) | (T > 1777))]
    events = gd.detect(holed, trend="sin(37.3)", shape="settle(40)", backend=backend)
    assert (events["time"] - series.index[3000]).abs().item() <= pd.Timedelta(3, "s")


def test_the_lowest_derivative_that_jumps_is_reported():
    x = NOISE + 8 * (T >= 1000) + 0.1 * ramp(T - 1000) - 0.3 * ramp(T - 4000)
    events = gd.detect(x, shape="poly(1)")
    assert events["order"].tolist() == [0, 1]
    np.testing.assert_allclose(events["size"], [8, -0.3], rtol=0.15)


def test_a_slope_change_is_not_a_settling_step():
    assert gd.detect(NOISE + 0.1 * ramp(T - 3000), shape="settle(40)").empty


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shape": "settle(1e6)"}, "too long to settle"),
        ({"shape": "settle(40)", "window": 16}, "too short for a shape"),
    ],
)
def test_impossible_models_are_refused(settings, message):
    with pytest.raises(gd.InputError, match=message):
        gd.detect(NOISE, **settings)


@pytest.mark.parametrize(
    ("preset", "flags", "settings", "curve"),
    [
        ("hum", [], {"trend": "sin(20, 3)"}, lambda u: 4.0 * (u > 0)),
        (
            "slow-sensor",
            ["--trend", "sin(20) + sin(10)"],
            {"shape": "settle(40)", "trend": "sin(20, 2)"},
            lambda u: 10 * settle(40)(u),
        ),
    ],
)
def test_presets_scan_as_in_memory_across_a_seam(tmp_path, preset, flags, settings, curve):
    rng, t = np.random.default_rng(0), np.arange(3 * SHORTEST_TILE // 2)
    onsets = [9000, SHORTEST_TILE - 0.5]
    x = rng.normal(size=len(t)) + waves(20, 10)(rng, len(t)) + sum(curve(t - at) for at in onsets)
    zarr.create_array(tmp_path / "x.zarr", data=x[None], chunks=(1, 30_001))
    arguments = [tmp_path / "x.zarr", "-o", tmp_path / "out", "--config", preset]
    assert main(["scan", *map(str, arguments), *flags]) == 0
    events = pd.read_parquet(tmp_path / "out" / "events.parquet")
    np.testing.assert_allclose(events["position"], onsets, atol=3)
    pd.testing.assert_frame_equal(events, gd.detect(x[None], **settings))
