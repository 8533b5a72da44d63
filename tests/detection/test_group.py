import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_detect as gd
from gpu_detect.archive import stored_events, summary

LENGTH = 100_000


def table(channels, index, reach=0):
    events = pd.DataFrame({"channel": channels, "index": index})
    return events.assign(index_low=events["index"] - reach, index_high=events["index"] + reach)


def independent(count, channels=1000, rate="even", seed=0):
    """Most are sharp, and the rest have intervals of a few to hundreds of samples."""
    rng = np.random.default_rng(seed)
    when, shares = rng.random(count), rng.lognormal(0, 2 * (rate == "loud"), channels)
    if rate == "burst":
        when[::2] = 0.4 + 0.05 * when[::2]
    if rate == "seasons":
        when += 0.7 * np.sin(20 * np.pi * when) / (20 * np.pi)
    reach = (rng.lognormal(1, 1.3, count) * (rng.random(count) < 0.4)).astype(int)
    names = rng.choice(channels, count, p=shares / shares.sum())
    return table(names, (when * LENGTH).astype(int), reach).drop_duplicates(["channel", "index"])


def found(events, **options):
    return gd.group(events, **options)[["index", "channels"]].values.tolist()


@pytest.mark.parametrize("rate", ["even", "loud", "burst", "seasons"])
def test_independent_channels_share_almost_nothing_at_any_rate(rate):
    counts = [30, 30, 300, 300, 3000, 3000, 100_000]
    assert sum(len(gd.group(independent(n, 1000, rate, s))) for s, n in enumerate(counts)) <= 1


def test_a_scan_that_began_late_is_not_taken_for_a_quiet_one():
    index = np.r_[0:2000:100, 1001]
    assert found(table(range(21), index)) == found(table(range(21), index + 10**8)) == []


def test_sharp_and_vague_groups_stand_out_of_a_crowd():
    rng = np.random.default_rng(1)
    sharp, few = table(range(1000, 1200), 20_000), table(range(1000, 1020), 50_000)
    vague = table(range(1000, 1060), 80_000 + rng.normal(0, 100, 60).astype(int), 200)
    events = pd.concat([independent(30_000), sharp, few, vague], ignore_index=True)
    groups = gd.group(events)
    assert groups["index"].tolist() == pytest.approx([20_000, 80_000, 50_000], abs=40)
    assert (groups["channels"] - groups["by_chance"]).tolist() == pytest.approx([200, 60, 20], 0.2)
    members = gd.group(events, members=True)
    assert members.groupby("group").size().tolist() == groups["events"].tolist()
    assert set(sharp["channel"]) <= set(members.query("group == 0")["channel"])


def test_the_same_coincidence_is_chance_among_many_events():
    three = table([1000, 1001, 1002], 50_000)
    assert found(pd.concat([independent(30), three])) == [[50_000, 3]]
    assert found(pd.concat([independent(30_000), three])) == []


def test_intervals_decide_what_coincides_and_the_sharpest_when():
    index = [5000, 5030, 4960, 5045]
    assert found(table(range(4), index)) == []
    assert found(table(range(4), index, np.array([0, 50, 50, 50]))) == [[5000, 4]]
    assert [size for _, size in found(table(range(4), index), tolerance=90)] == [4]


def test_a_wave_that_crosses_an_array_is_one_group():
    assert found(table(range(500), 7000 + np.arange(500) // 50)) == [[7004, 500]]


def test_a_channel_shares_nothing_with_itself_but_may_with_another_variable():
    events = table("a", [9000, 9000]).assign(order=[0, 1], score=[5, 9])
    assert found(events) == []
    assert gd.group(events.assign(variable=["u", "v"]))["strongest"].tolist() == ["v/a"]


def test_many_changes_in_a_few_channels_vouch_for_each_other():
    index = np.arange(100, 10_000, 100)
    assert found(table(np.repeat([0, 1, 2], 99), np.tile(index, 3))) == [[i, 3] for i in index]


def test_tables_of_other_rates_and_zones_are_matched_by_time():
    def scanned(name, start, step, index):
        times = pd.date_range(start, periods=max(index) + 1, freq=step)
        return table(name, index).assign(time=times[index])

    daily = scanned("a", "2020-01-01T00Z", "D", [100, 366, 500, 800])
    hourly = scanned("a", "2020-12-01T09+09:00", "h", [100, 300, 30 * 24 + 15, 5000])
    groups = gd.group(pd.concat({"x": daily, "y": hourly, "z": daily[1:2]}))
    assert groups["channels"].tolist() == [3]
    assert pd.Timestamp("2020-12-31T00Z") < groups["time"][0] <= pd.Timestamp("2021-01-01T00Z")


def test_the_earthquake_is_shared_by_three_stations(public_data):
    paths = sorted(public_data.glob("gnss/*.csv"))
    stations = [pd.read_csv(p, index_col="time", parse_dates=True).iloc[:, :3] for p in paths]
    apart = pd.concat(map(gd.detect, stations))
    together = pd.concat([station["lat"] for station in stations], axis=1, keys=[*"abc"], sort=True)
    for events in (apart, gd.detect(together)):
        largest = gd.group(events).iloc[0]
        assert largest["time"] == pd.Timestamp("2011-03-11")
        assert largest["channels"] == (events["time"] == largest["time"]).sum() >= 3


ROWS = st.tuples(st.integers(0, 5), st.integers(5000, 5030), st.sampled_from([0, 0, 2, 20, 300]))


@given(st.lists(ROWS, max_size=25, unique_by=lambda row: row[:2]), st.randoms())
def test_any_order_of_rows_gives_the_same_groups_of_several_channels(rows, random):
    events = table(*np.array(rows, int).reshape(-1, 3).T)
    groups, members = gd.group(events), gd.group(events, members=True).groupby("group")["channel"]
    assert members.nunique().tolist() == groups["channels"].tolist()
    assert (groups["channels"] > 1).all() and groups["channels"].is_monotonic_decreasing
    shuffled = events.iloc[random.sample(range(len(rows)), len(rows))].reset_index(drop=True)
    pd.testing.assert_frame_equal(gd.group(shuffled), groups)


@pytest.mark.parametrize(
    ("events", "options", "message"),
    [
        ([1, 2], {}, "must be a table"),
        (table([0], [np.nan]), {}, "no number"),
        (table([0], [5], -1), {}, "index_low above"),
        (table([0], [5]), {"tolerance": "1h"}, "number of samples"),
        (table([0], [5]), {"false_alarms": 0}, "above 0"),
    ],
)
def test_bad_input_is_named(events, options, message):
    with pytest.raises(gd.InputError, match=message):
        gd.group(events, **options)


def test_a_stored_table_gives_the_same_largest_groups_in_any_batches(tmp_path, monkeypatch):
    planted = [table(range(size), 1000 * size) for size in (10, 40, 20)]
    events = pd.concat([independent(300), *planted]).sort_values(["channel", "index"])
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(events["index"], "s")
    events = events.assign(channel=events["channel"].map("\x1b{}".format), time=times, score=9.0)
    events, path = events.assign(order=0, size=1.0, window=32), tmp_path / "events.parquet"
    events.to_parquet(path, index=False, row_group_size=50)
    monkeypatch.setattr(stored_events, "BATCH_ROWS", 64)
    monkeypatch.setattr(summary, "GROUPS_KEPT", 2)
    largest = json.loads(json.dumps(summary.largest_groups(path, len(events))))
    assert largest == gd.group(events)[:2].astype({"time": str}).to_dict("records")
    events[:0].to_parquet(path)
    assert summary.largest_groups(path, 0) == []
