import pickle
import tracemalloc
from pathlib import Path

import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_detect as gd
from pipelines.studies import cases

FORMAT_1 = Path(__file__).parent / "stream_format_1.npz"
FORMAT_2 = Path(__file__).parent / "stream_format_2.npz"
T = np.arange(3000)
STEPS = np.random.default_rng(0).normal(size=3000) + 8 * (T >= 700) - 8 * (T >= 2990)


def sensors(length, names=("gappy", "autoregressive", "quantised", "slopes")):
    return np.stack([cases.SENSOR[n](np.random.default_rng(3)).signal[:length] for n in names])


def joined(tables):
    return pd.concat(tables).sort_values(["channel", "index"], ignore_index=True)


def streamed(x, cuts, stream=None, **settings):
    stream = stream or gd.Stream(**settings)
    return joined([*map(stream.push, np.split(x, sorted(cuts), axis=-1)), stream.flush()])


LONG = sensors(180_000)


@pytest.fixture(scope="module")
def in_one_block():
    return streamed(LONG, [])


def test_the_table_is_that_of_detect(backend):
    events, expected = streamed(STEPS, [1000], backend=backend), gd.detect(STEPS)
    assert events["index"].tolist() == expected["index"].tolist() == [700, 2990]
    assert events["size"].tolist() == pytest.approx([8, -8], abs=1)
    pd.testing.assert_series_equal(events.dtypes, expected.dtypes)
    pd.testing.assert_series_equal(gd.Stream().flush().dtypes, expected.dtypes)


@hypothesis.settings(max_examples=8)
@given(st.lists(st.integers(0, 600) | st.integers(0, LONG.shape[1]), max_size=40))
def test_events_do_not_depend_on_the_blocks(in_one_block, cuts):
    assert len(in_one_block) > 100
    pd.testing.assert_frame_equal(streamed(LONG, cuts), in_one_block, check_exact=True)


def test_channels_do_not_depend_on_one_another(in_one_block):
    expected = in_one_block.query("channel == 1").assign(channel=0).reset_index(drop=True)
    pd.testing.assert_frame_equal(streamed(LONG[1], range(0, 180_000, 777)), expected)


@pytest.mark.parametrize("name", ["normal", "flicker", "slopes"])
def test_each_event_comes_within_two_windows(name):
    x, stream, delays = sensors(24_000, [name])[0], gd.Stream(), []
    for block in [*x[:1000], *x[1000:].reshape(-1, 4)]:
        events = stream.push(block)
        if not events.empty:
            delays += list((stream.samples - events["index"]) / events["window"])
    assert len(delays) >= 3
    assert max(delays) <= 2


def test_a_plain_step_comes_in_the_narrowest_window():
    assert gd.Stream().push(STEPS[: 700 + 128])[["index", "window"]].values.tolist() == [[700, 64]]


def test_a_reused_buffer_and_a_long_outage():
    x = np.concatenate([STEPS[:600], np.full(200_000, np.nan), STEPS[600:]])
    stream, buffer, tables = gd.Stream(), np.empty(20), []
    for block in np.split(x[:600], 30):
        buffer[:] = block
        tables.append(stream.push(buffer))
    events = joined([*tables, streamed(x[600:], [], stream)])
    assert events["index"].tolist() == [200_700, 202_990]


def test_wider_samples_after_float32_ones_keep_their_digits():
    x = 1e6 + 0.01 * STEPS  # the step is under float32's last digit
    stream = gd.Stream()
    stream.push(np.full(10, 1e6, np.float32))
    assert streamed(x[10:], [], stream)["index"].tolist() == [700, 2990]


def test_a_short_stream_is_searched_when_it_ends():
    assert streamed(STEPS[680:720], [5])["index"].tolist() == [20]
    assert streamed(STEPS[695:705], []).empty


def test_bursts_and_transitions_are_treated_as_by_detect():
    x = STEPS + 40 * (abs(T - 1000) <= 3) + 300 * np.clip((T - 2000) / 16, 0, 1)
    assert streamed(x, [])["index"].tolist() == pytest.approx([700, 2008, 2990], abs=2)


def test_memory_is_constant():
    x, stream, used = sensors(65_536, ["gappy"]), gd.Stream(), []
    tracemalloc.start()
    for _ in range(30):
        stream.push(x)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[-1] - used[10] < 100_000


@pytest.mark.parametrize("horizon", [10_000, 1e5])
def test_false_alarms_are_spent_over_the_horizon(horizon):
    x = np.random.default_rng(0).standard_normal((4, 1_000_000), np.float32)
    due = x.size / horizon
    assert due / 3 < len(streamed(x, [], false_alarms=1, horizon=horizon)) < 3 * due


@pytest.mark.parametrize("cut", [0, 10, 300, 5001, 120_000])
def test_a_saved_or_pickled_stream_carries_on(in_one_block, tmp_path, cut):
    stream = gd.Stream()
    first = stream.push(LONG[:, :cut])
    stream.save(tmp_path / "state")
    for copy in (gd.Stream.load(tmp_path / "state"), pickle.loads(pickle.dumps(stream))):
        assert copy.samples == cut
        events = joined([first, streamed(LONG[:, cut:], [], copy)])
        pd.testing.assert_frame_equal(events, in_one_block, check_exact=True)


@pytest.mark.parametrize(("state", "rows"), [(FORMAT_1, 760), (FORMAT_2, 720)])
def test_a_stored_state_still_opens(state, rows):
    """Each was saved from Stream(min_size=1) after these rows, with no event returned yet."""
    stream = gd.Stream.load(state)
    events = joined([stream.push(pd.DataFrame({"level": STEPS[rows:]})), stream.flush()])
    assert events[["channel", "index"]].values.tolist() == [["level", 700], ["level", 2990]]


def test_a_state_of_format_1_repeats_no_event():
    """It was saved from Stream() after 5,030 samples, having returned the steps before 5,000."""
    t = np.arange(9000)
    x = np.random.default_rng(1).normal(size=(2, len(t))) + 0.001 * t
    x += sum(
        size * (t >= at) for at, size in [(1000, 8), (3000, -2), (4700, 9), (5000, 8), (7000, 5)]
    )
    x[1, 2000:2300] = x[1, 4000:4100] = np.nan
    stream = gd.Stream.load(FORMAT_1.with_name("stream_format_1_midway.npz"))
    events = streamed(x[:, 5030:], [], stream)
    assert events[["channel", "index"]].values.tolist() == [
        [0, 5000],
        [0, 7000],
        [1, 5000],
        [1, 7000],
    ]


@pytest.mark.parametrize(
    ("change", "settings", "expected"),
    [
        (lambda x: x * np.where(T >= 1500, 4, 1), {"measure": "spread"}, [1500]),
        (lambda x: x + 20 * (abs(T - 1010) <= 10), {}, [1000, 1021]),
        (lambda x: x + 20 * (abs(T - 1010) <= 10) + 20 * (T >= 2000), {"min_length": 40}, [2000]),
        (lambda x: x + 20 * (T % 50 < 25) + 5 * (T >= 2010), {"trend": "cycle(50)"}, [2010]),
    ],
)
def test_spread_min_length_and_cycles(change, settings, expected):
    x = change(np.random.default_rng(1).normal(size=len(T)))
    assert streamed(x, [700], **settings)["index"].tolist() == pytest.approx(expected, abs=10)


def test_labels_and_time_first_blocks():
    frame = pd.DataFrame({"flat": np.zeros(3000), "level": STEPS})
    stream = gd.Stream()
    events = joined([stream.push(frame[:1]), stream.push(frame[1:]), stream.flush()])
    assert events[["channel", "index"]].values.tolist() == [["level", 700], ["level", 2990]]
    stream = gd.Stream(axis=0)
    events = joined([*map(stream.push, np.split(frame.to_numpy(), 1000)), stream.flush()])
    assert events[["channel", "index"]].values.tolist() == [[1, 700], [1, 2990]]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "paper"}, "adaptive method"),
        ({"trend": "sin(20)"}, "polynomial trends"),
        ({"window": 32}, "at least 64"),
        ({"horizon": 5}, "horizon cannot be 5"),
        ({"horizons": 5}, "did you mean 'horizon'"),
    ],
)
def test_impossible_settings(settings, cause):
    with pytest.raises(gd.InputError, match=cause):
        gd.Stream(**settings)


def test_a_block_that_does_not_continue_the_stream_changes_nothing():
    stream = gd.Stream()
    stream.push(pd.DataFrame({"a": [1.0], "b": [2.0]}))
    for block, cause in [
        (np.zeros((3, 5)), "has 3 channels"),
        (pd.DataFrame({"b": [1.0], "a": [2.0]}), "same order"),
        (["a", "b"], "not numeric"),
    ]:
        with pytest.raises(gd.InputError, match=cause):
            stream.push(block)
    assert stream.samples == 1
    stream.flush()
    with pytest.raises(gd.InputError, match="flushed"):
        stream.push(np.zeros((2, 5)))


@pytest.mark.parametrize("stored", [None, b"", b"text", FORMAT_1.read_bytes()[:-900]])
def test_a_missing_or_damaged_state(tmp_path, stored):
    if stored is not None:
        (tmp_path / "state").write_bytes(stored)
    with pytest.raises(gd.InputError, match=r"cannot read|damaged"):
        gd.Stream.load(tmp_path / "state")
