import json
import re
import select
import shutil
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from gpu_detect.cli.main import main
from gpu_detect.errors import InputError
from gpu_detect.kernels.contract import EVENT
from gpu_detect.live import arrivals, blanks
from gpu_detect.live.feed import Block, Ending, Notes
from gpu_detect.live.growing import Growing
from gpu_detect.live.ledger import PAGE, Ledger
from gpu_detect.live.rows import RowFeed
from gpu_detect.sources.location import Location
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.ordering import shown
from tests.archive.scans import PATIENCE, command

STEPS = [("north", 700), ("south", 1500), ("north", 2300)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def gauges(length=3000):
    return _gauges(length).copy()


@cache
def as_csv(**how):
    return gauges().to_csv(**how)


@cache
def _gauges(length):
    values = np.random.default_rng(0).normal(20, 0.1, (length, 2)).round(2)
    times = pd.date_range("2024-03-13", periods=length, freq="min", name="time")
    frame = pd.DataFrame(values, times, ["north", "south"])
    for channel, index in STEPS:
        frame.loc[times[index:], channel] += 2
    return frame.round(2)


def long(frame):
    return frame.rename_axis(columns="gauge").stack().dropna().rename("level")


def with_stamps(frame):
    """Version 0.2 took `end` for a channel, and the times for local ones."""
    end = (frame.index + pd.Timedelta("1min")).strftime("%Y%m%d%H%M")
    return frame.assign(end=end).rename_axis("time (GMT+02:00)").to_csv()


@pytest.fixture
def watch(capsys, monkeypatch, folder):
    def run(line="", text=""):
        (folder / "input").write_bytes(text if isinstance(text, bytes) else text.encode())
        with open(folder / "input") as file:
            monkeypatch.setattr(sys, "stdin", file)
            status = main(["watch", *line.split()])
        printed, errors = capsys.readouterr()
        events = [json.loads(line, parse_constant=pytest.fail) for line in printed.splitlines()]
        return status, events, errors

    return run


def places(events):
    return sorted(((event["channel"], event["index"]) for event in events), key=lambda e: e[1])


def read_rows(data, size, **options):
    """The values, steps, times and notes of text that arrives `size` bytes at a time."""
    data, told = data if isinstance(data, bytes) else data.encode(), []
    options, notes = ReadOptions(**options), Notes(told.append)

    class Trickle(arrivals.Arrivals):
        def __iter__(self):
            yield from (data[start : start + size] for start in range(0, len(data), size))
            self.is_complete = True

    feed = RowFeed(Trickle(-1, Ending(None)), options, notes, {})
    blocks = list(feed.blocks())
    values, steps = np.hstack([b.values for b in blocks]), np.hstack([b.steps for b in blocks])
    time = feed.reader.time
    return values, steps, time and shown(np.hstack([b.times for b in blocks]), time.empty), told


def test_events_have_the_tables_columns(watch):
    status, events, _ = watch("-", as_csv())
    assert (status, places(events)) == (0, STEPS)
    columns = "channel index time order size score window index_low index_high"
    assert list(events[0]) == columns.split()
    assert events[0]["time"] == "2024-03-13T11:40:00"
    assert events[0]["size"] == pytest.approx(2, abs=0.1)


def test_flags_override_a_scans_config(watch, folder):
    (folder / "c.toml").write_text('min_size = 5\nworkers = 2\nchannels = "south"')
    assert watch("--config c.toml", as_csv())[:2] == (0, [])
    assert places(watch("--config c.toml --min-size 1", as_csv())[1]) == [STEPS[1]]


@pytest.mark.parametrize(
    "spell",
    [
        lambda f: f.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M").encode("utf-16"),
        lambda f: f.to_csv(na_rep="n/a", lineterminator="\r\n").encode("utf-8-sig"),
        lambda f: ("Größe\n# log\n" + f.to_csv(sep="\t") + "Total\t1\t2\n").encode("cp1252"),
        lambda f: f.to_csv(header=False, date_format="%d/%m/%Y %H:%M").rstrip(),
        lambda f: f.assign(remark="two\nlines").to_csv(),
        lambda f: (
            f.to_csv(date_format="%Y,%m,%d,%H,%M")
            .replace('"', "")
            .replace("time", "year,month,day,hour,minute")
        ),
    ],
)
def test_rows_are_read_alike_in_small_batches(spell):
    frame = gauges(320)
    frame.iloc[[5, 300], 1] = np.nan
    values, steps, times, _ = read_rows(spell(frame), 997)
    np.testing.assert_array_equal(values, frame.T)
    assert (steps == 1).all()
    assert list(times) == list(frame.index)


def test_a_sensor_may_begin_silent():
    frame = gauges(400)
    frame.iloc[:350, 1] = np.nan
    np.testing.assert_array_equal(read_rows(frame.to_csv(), 300)[0], frame.T)
    text = frame.to_csv(na_rep="OFF")
    np.testing.assert_array_equal(read_rows(text, 300, missing="OFF")[0], frame.T)


def test_clocks_keep_counting_over_midnight_and_daylight_saving():
    frame = gauges(400).set_axis(pd.date_range("2024-10-25", periods=400, freq="10min", tz="CET"))
    local = frame.tz_localize(None)
    _, steps, times, _ = read_rows(local.to_csv(), 100, time_zone="Europe/Paris")
    assert (list(times), steps.max()) == (list(frame.index), 1)
    clocks = frame.tz_convert("UTC").to_csv(date_format="%H:%M:%S")
    assert (np.diff(read_rows(clocks, 100)[2]) == 600).all()


def test_a_hole_in_the_times_is_a_gap_and_index_stays_the_row(watch):
    frame = gauges() + np.arange(3000)[:, None] * 0.005
    holed = frame.drop(frame.index[1000:1300]).to_csv(float_format="%.3f")
    _, events, _ = watch("", holed)
    assert places(events) == [("north", 700), ("south", 1200), ("north", 2000)]
    assert max(event["time"] for event in events) == frame.index[2300].isoformat()
    assert len(watch("--time-column none", holed)[1]) > 3  # the drift alone then jumps


@pytest.mark.parametrize(
    ("row", "why"),
    [("2024-03-15,oops,1", "'oops'"), ("2024-03-15,1,2,3", "4 cells"), ("soon,1,2", "'soon'")],
)
def test_a_bad_row_is_named_after_the_events_before_it(watch, row, why):
    lines = as_csv().splitlines()
    lines[1600] = row
    status, events, errors = watch("", "\n".join(lines))
    assert (status, places(events)) == (2, STEPS[:2])
    assert "line 1601" in errors
    assert why in errors


def test_bad_rows_are_passed_over_and_counted_after_a_restart(watch):
    lines = as_csv().encode().splitlines(keepends=True)
    lines[1600], lines[1700], lines[1800] = lines[1600].rstrip(), b'\xfe"\x02\n', b"soon,1,2\n"
    assert watch("--state s", b"".join(lines))[0] == 2
    status, events, errors = watch("--state s --bad-rows skip", b"".join(lines))
    assert (status, [event["time"] for event in events]) == (0, ["2024-03-14T14:20:00"])
    assert "first line 1601" in errors
    assert "in all: 3" in errors


@pytest.mark.parametrize("is_sorted", [True, False])
def test_each_sensor_of_a_long_table_has_its_own_stream(watch, is_sorted):
    rows = long(gauges()).reset_index()
    rows.loc[rows["gauge"] == "south", "time"] += pd.Timedelta("20s")
    rows = rows if is_sorted else rows.sort_values("gauge", kind="stable")
    line = "--state s" if is_sorted else "--state s --id-column gauge"
    runs = [watch(line, part.to_csv(index=False))[1] for part in (rows[:1440], rows[1400:])]
    assert places(runs[0] + runs[1]) == STEPS
    assert "2024-03-14T01:00:20" in [event["time"] for event in runs[1]]


def test_hundreds_of_sensors_are_awaited_and_one_can_be_chosen():
    rows = pd.MultiIndex.from_product([gauges()[:5].index, [f"s{n}" for n in range(200)]])
    table = pd.Series(np.arange(1000.0), rows.rename(["time", "sensor"]), name="x")
    assert read_rows(table.to_csv(), 999, channels="s7")[0].tolist() == [[7, 207, 407, 607, 807]]


def test_codes_and_directions_are_followed_across_a_restart(watch):
    frame = gauges(1000)[["south"]].assign(
        wind_dir=lambda f: (f.south + 310 + np.arange(1000) / 10) % 360
    )
    frame.iloc[400:600, 0] = -6999
    runs = [watch("--state s", part.round(2).to_csv()) for part in (frame[:500], frame[500:])]
    assert [run[:2] for run in runs] == [(0, []), (0, [])]
    assert "'-6999' in column 'south'" in runs[0][2]


def test_an_offset_west_of_greenwich_is_a_value_and_names_stay_text(watch):
    frame = gauges(1000).rename(columns={"north": "\x1b[2Jn"})
    _, [event], _ = watch("--time-zone -05:00", frame.to_csv())
    assert event["time"] == "2024-03-13T11:40:00-05:00"
    assert "\x1b" not in watch("--channels x", frame.to_csv())[2]


def test_help_offers_nothing_that_a_watch_refuses(capsys):
    with pytest.raises(SystemExit):
        main(["watch", "--help"])
    assert not re.search(r"--stop|--method|sin\(|exp\(|6h|\(1d|DURATION", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("line", "text", "why"),
    [
        ("", gauges(400)[::-1].to_csv(), "runs backward"),
        ("", gauges(400).T.to_csv(), "one row a time"),
        ("", gauges(400).to_csv(date_format="01/02/2024 %H:%M"), "--date-order"),
        ("", "just\nwords\n", "no rows of numbers"),
        ("", b"\x1f\x8b\x08\x00", "zcat"),
        ("--encoding ascii", "1\n2\né\n", "line 3"),
        ("--start 5", "", "for a Zarr store"),
        ("--idle-timeout soon", "", "give a number"),
        ("input", "a\n1\n2\n", "tail -n"),
        ("absent.zarr", "", "no such file"),
        ("--state input", "1\n2\n", "not the state of a watch"),
    ],
    ids=range(11),
)
def test_refusals_name_the_cause(watch, line, text, why):
    status, events, errors = watch(line, text)
    assert (status, events) == (2, [])
    assert why in errors


def test_no_input_is_no_error(watch):
    assert watch() == (0, [], "gpu-detect: note: no rows arrived\n")


@pytest.mark.parametrize(
    ("cut", "restart"),
    [
        (100, "carries on"),
        (100, "begins again"),
        (705, "has a header"),
        (705, "overlaps"),
        (1560, "carries on"),
        (1560, "begins again"),
    ],
)
def test_a_restart_neither_repeats_nor_loses_events(watch, cut, restart):
    header, *rows = as_csv(index=restart == "overlaps").splitlines(keepends=True)
    second = {
        "carries on": rows[cut:],
        "has a header": [header, *rows[cut:]],
        "overlaps": rows[cut - 10 :],
        "begins again": [header, *rows],
    }[restart]
    inputs = [[header, *rows[:cut]], [], second]
    runs = [watch("--state s", "".join(lines)) for lines in inputs]
    assert [status for status, _, _ in runs] == [0, 0, 0]
    assert places(event for _, events, _ in runs for event in events) == STEPS


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("watch_format_1.state", as_csv),
        ("watch_format_1_stamps.state", lambda: with_stamps(gauges()[300:])),
        ("watch_format_2.state", lambda: long(gauges()).to_csv()),
    ],
    ids=["1", "1 with a zone and a second time", "2"],
)
def test_stored_states_still_open(watch, folder, name, text):
    """Each was left by a watch of the first 720 times, which printed the first step."""
    shutil.copy(Path(__file__).with_name(name), folder / "s")
    status, events, _ = watch("--state s", text())
    assert (status, places(e for e in events if e["channel"] != "end")) == (0, STEPS[1:])


def test_a_state_is_refused_for_other_settings_or_columns(watch):
    watch("--state s", gauges(400).to_csv())
    assert "min_size 0.0, not 1.0" in watch("--state s --min-size 1")[2]
    assert "not the header" in watch("--state s", gauges(400)[["south", "north"]].to_csv())[2]


def test_events_come_while_the_pipe_is_open_and_a_signal_flushes_the_rest():
    lines = gauges(1530).to_csv().splitlines(keepends=True)
    with command("watch", "--window", "128", stdin=subprocess.PIPE) as process:
        try:
            for line in [*lines, "2024-03-14 01:30:00,22.0,2"]:
                process.stdin.write(line)
                process.stdin.flush()
            assert select.select([process.stdout], [], [], 3 * PATIENCE)[0]
            assert places([json.loads(process.stdout.readline())]) == STEPS[:1]
            process.send_signal(signal.SIGTERM)
            assert process.wait(PATIENCE) == 130
            assert places(map(json.loads, process.stdout)) == STEPS[1:2]
            assert "unfinished" in process.stderr.read()
        finally:
            process.kill()


def test_the_ledger_stays_small_and_remembers_a_silent_channel():
    ledger = Ledger(2 * PAGE, [])
    for page in range(50):
        values, rows = np.ones((2, PAGE)), np.arange(page * PAGE, (page + 1) * PAGE)
        values[1] = np.nan if page else 1
        ledger.add(Block(rows[0], values, np.ones(PAGE), rows / 10), 2 * rows)
    assert len(ledger.pages) <= 4
    events = np.zeros(1, EVENT)
    events["index"] = 200
    found, times = ledger.look_up(events)
    assert (found["index"], times) == (100, 10)


def append(frame, **how):
    array = xr.DataArray(frame.rename_axis(columns="gauge"), name="level")
    array.to_zarr("live.zarr", consolidated=False, zarr_format=2, **how)


def test_a_store_is_followed_across_restarts_with_its_labels_and_times(watch):
    frame = gauges() + np.arange(3000)[:, None] * 0.005
    frame = frame.drop(frame.index[2500:2800])
    append(frame[:720])
    _, first, _ = watch("live.zarr --idle-timeout 0 --state s")
    append(frame[720:], append_dim="time")
    status, second, _ = watch("live.zarr --idle-timeout 0 --state s")
    assert (status, places(first), places(second)) == (0, STEPS[:1], STEPS[1:])
    assert first[0]["time"] == "2024-03-13T11:40:00"
    assert places(watch("live.zarr --idle-timeout 0 --start 1000 --channels north")[1]) == STEPS[2:]


class Follower:
    """Looks at a store only when asked, so that a test can stop a writer at any step."""

    def __init__(self, **layout):
        self.truth = gauges().to_numpy().T
        self.array = zarr.create_array("a.zarr", shape=(2, 150), dtype="f8", **layout)
        self.array[:] = self.truth[:, :150]
        self.seen, self.notes = [], []

    def look(self, rest=False):
        if not self.seen:
            where, notes = Location.parse("a.zarr"), Notes(self.notes.append)
            self.feed = Growing(where, ReadOptions(), None, Ending(0), notes, {})
        for _ in range(2):
            self.feed._writer._next_search = 0
            self.seen += [block.values for block in self.feed.blocks()]
        self.seen += [block.values for block in self.feed.rest()] if rest else []
        return np.hstack(self.seen)

    def write(self, channels, start, stop):
        self.array[channels, start:stop] = self.truth[channels, start:stop]


@pytest.mark.parametrize("fill", [0, np.nan, -1])
@pytest.mark.parametrize("layout", [{}, {"shards": (1, 200)}, {"zarr_format": 2}])
def test_samples_are_awaited_until_they_are_written(fill, layout):
    live = Follower(chunks=(1, 100), fill_value=fill, **layout)
    live.array.resize((2, 450))
    assert live.look().shape[1] == 150
    live.write(slice(None), 300, 450)
    live.write(0, 150, 300)
    assert live.look().shape[1] == 150
    live.write(1, 150, 300)
    np.testing.assert_array_equal(live.look(), live.truth[:, :450])


def test_blanks_are_believed_once_the_writer_has_moved_on():
    live = Follower(chunks=(1, 100), fill_value=0)
    live.truth = live.truth.copy()
    live.truth[0, 180:200] = live.truth[0, 220] = 0
    live.truth[1, 200:300] = np.nan
    live.array.resize((2, 300))
    live.write(0, 150, 300)
    live.write(1, 150, 200)
    assert live.look().shape[1] == 180
    live.array.resize((2, 400))
    assert live.look().shape[1] == 180
    live.write(slice(None), 300, 400)
    np.testing.assert_array_equal(live.look(), live.truth[:, :400])


@pytest.mark.parametrize("is_stopping", [False, True])
def test_a_channel_that_stays_behind_is_a_gap_and_not_zeros(monkeypatch, is_stopping):
    live = Follower(chunks=(1, 100), fill_value=0)
    live.array.resize((2, 1000))
    live.write(0, 150, 250)
    assert live.look().shape[1] == 150
    if not is_stopping:
        monkeypatch.setattr(blanks, "PATIENCE", 0)
    seen = live.look(rest=is_stopping)
    np.testing.assert_array_equal(seen[0], live.truth[0, :250])
    assert np.isnan(seen[1, 150:]).all()
    assert live.notes == ["from index 150, unwritten samples are a gap"]


def test_times_are_awaited_too():
    group = zarr.create_group("g.zarr")
    level = group.create_array("level", data=np.ones(100), dimension_names=["time"])
    times = group.create_array("time", data=np.arange(100), dimension_names=["time"])
    feed = Growing(Location.parse("g.zarr"), ReadOptions(), None, Ending(0), Notes(print), {})
    assert len(list(feed.blocks())) == 1
    level.append(np.ones(50))
    with pytest.raises(InputError, match="one time for each sample"):
        list(feed.blocks())
    times.resize(150)
    assert [*feed.blocks(), *feed.rest()] == []
    times[100:] = np.arange(110, 160)
    [block] = feed.blocks()
    assert (block.first, list(block.steps)) == (100, [11] + [1] * 49)


def test_a_half_written_chunk_is_read_again_and_a_shrunken_array_refused(folder):
    live = Follower(chunks=(2, 100), fill_value=0)
    live.look()
    live.array.resize((2, 200))
    (folder / "a.zarr/c/0/1").write_bytes(b"half")
    with pytest.raises(InputError, match="cannot be read between indices 150 and 200"):
        live.look()
    live.write(slice(None), 100, 200)
    np.testing.assert_array_equal(live.look(), live.truth[:, :200])
    live.array.resize((2, 50))
    with pytest.raises(InputError, match="other than by growing"):
        live.look()
