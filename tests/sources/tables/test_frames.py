"""A table in memory gives what its file gives."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import gpu_detect as gd
from gpu_detect.sources.signals import as_signal
from tests.sources.tables.test_long import LONG, TIMES

VALUES = np.random.default_rng(0).normal(20, 1, 100).round(2)
WIDE = pd.DataFrame({"time": TIMES + pd.Timedelta(days=20), "x": VALUES, "site": "north"})
STAMPS = TIMES.strftime("%Y%m%d%H%M").astype(int)
TABLES = {
    "wide": WIDE,
    "dates as text": WIDE.assign(time=WIDE["time"].dt.strftime("%d/%m/%Y %H:%M")),
    "two stamps": pd.DataFrame(
        {"TIMESTAMP_START": STAMPS, "TIMESTAMP_END": STAMPS + 5, "x": VALUES}
    ),
    "parts": pd.DataFrame({"year": 2024, "doy": np.arange(1, 101), "x": VALUES}),
    "codes": WIDE.assign(x=np.where(VALUES > 21, -6999, VALUES), y=["n/a", *map(str, VALUES[1:])]),
    "directions": WIDE.assign(wind_direction=(340 + VALUES) % 360),
    "long": LONG["even clocks"].reset_index(),
    "numbered": LONG["numbered"].reset_index(),
}


def as_frame(x):
    values, labels, _ = as_signal(x)
    times = labels.times.at(np.arange(labels.times.length))
    return pd.DataFrame(values.T, times, labels.dimensions[0].labels)


def assert_same(found, expected):
    assert (list(found), list(found.index)) == (list(expected), list(expected.index))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("name", TABLES)
def test_pandas_polars_and_arrow_give_what_the_file_does(read, name):
    import polars as pl

    table = TABLES[name]
    expected, _ = read(table.to_csv(index=False))
    for x in (table, pa.table(table), pl.from_pandas(table)):
        assert_same(as_frame(x), expected)


@pytest.mark.parametrize("index", [["time"], ["where"], ["where", "time"]])
def test_a_long_frame_may_have_its_columns_in_the_index(index):
    assert_same(as_frame(TABLES["long"].set_index(index)), as_frame(TABLES["long"]))


def test_a_wide_frame_keeps_its_memory_its_labels_and_its_order():
    frame = WIDE.rename(columns={"x": 7})[::-1]
    values, labels, _ = as_signal(frame)
    plain = pd.DataFrame({"x": VALUES}, TIMES)
    assert np.shares_memory(as_signal(plain).values, plain["x"].to_numpy())
    assert (list(labels.dimensions[0].labels), values[0, 0]) == ([7], VALUES[-1])


@pytest.mark.parametrize("length", [1, 3, 6, 100])
def test_every_block_of_a_stream_has_the_same_channels(length):
    rising, remarks = np.arange(100.0), [None] * 6 + ["ok", "high"] * 3 + ["ok"] * 88
    frame = pd.DataFrame(
        {"T": rising, "record": rising, "run_time": rising, "note": remarks}, TIMES
    )
    frame = frame.assign(hour=TIMES.hour, end=VALUES, end_time=STAMPS)[:length]
    assert list(as_frame(frame)) == ["T", "record", "run_time", "end"]


@pytest.mark.parametrize("is_in_bursts", [False, True])
def test_a_step_is_found_in_a_slow_column_and_inside_a_burst(read, is_in_bursts):
    rows = np.arange(6000)
    seconds = rows // 600 * 36_000 + rows % 600 if is_in_bursts else rows
    noise = np.random.default_rng(0).normal(size=(6000, 2)).round(2)
    table = pd.DataFrame(noise, TIMES[0] + pd.to_timedelta(seconds, "s"), ["fast", "slow"])
    table["slow"] = (table["slow"] + 30 * (rows >= 3300)).where(rows % 30 == 0)
    events = gd.detect(read(table.to_csv())[0])
    assert events[["channel", "index"]].values.tolist() == [["slow", 3300]]


def test_notes_and_errors_name_no_flags():
    values, labels, [note] = as_signal(WIDE[["x"]].assign(day=TIMES.strftime("%d/%m/%Y %H:%M")))
    assert (len(values), labels.times) == (1, None)
    assert note.endswith("may be 2024-03-01 or 2024-01-03")
    table = TABLES["long"]
    with pytest.raises(gd.InputError, match=r"pivot the frame$"):
        gd.detect(pd.concat([table, table.assign(value=1.5)]))


def test_a_stream_of_frames_follows_a_direction_from_block_to_block(tmp_path):
    noise = np.random.default_rng(0).normal(size=(2, 1500))
    frame = pd.DataFrame({"wind_dir": (300 + 0.1 * np.arange(1500) + noise[0]) % 360})
    frame["level"] = noise[1] + 300 * (np.arange(1500) >= 900)
    stream = gd.Stream()
    found = [stream.push(frame[at : at + 250]) for at in range(0, 750, 250)]
    stream.save(tmp_path / "state")
    stream = gd.Stream.load(tmp_path / "state")
    events = pd.concat([*found, stream.push(frame[750:]), stream.flush()])
    assert events[["channel", "index", "size"]].round(-1).values.tolist() == [["level", 900, 300]]
