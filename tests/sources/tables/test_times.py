import numpy as np
import pandas as pd
import pytest

from gpu_detect import InputError
from gpu_detect.sources.options import ReadOptions
from tests.sources.reading import read_table

TIMES = pd.date_range("2024-01-10", periods=12, freq="12h", unit="us")
VALUES = [n * 7 % 5 + 0.5 for n in range(len(TIMES))]


def table(times, header="time"):
    return f"{header};x\n" + "".join(f"{t};{n * 7 % 5}.5\n" for n, t in enumerate(times))


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("when", "%Y-%m-%dT%H:%M:%S"),
        ("when", "%Y-%m-%d %H:%M:%S,000"),
        ("when", "%Y/%m/%d %H:%M"),
        ("when", "%d/%m/%Y %H:%M"),
        ("when", "%m/%d/%Y %I:%M:%S %p"),
        ("when", "%d.%m.%y, %H:%M"),
        ("when", "%d-%b-%y %H:%M"),
        ("when", "%B %d, %Y %I:%M %p"),
        ("when", "%a, %d %b %Y %H:%M:%S JST"),
        ("when", "%a %b %d %H:%M:%S %Y"),
        ("when", "%Y%m%dT%H%M%S"),
        ("TIMESTAMP_START", "%Y%m%d%H%M"),
        ("Date;Time", "%d/%m/%Y;%H:%M:%S"),
        ("Time;Date", "%I:%M %p;%Y-%m-%d"),
        ("date;time", "%Y%m%d;%H:%M"),
        ("year;month;day;hour", "%Y;%m;%d;%H"),
        ("YY;MM;DD;hh;mm", "%Y;%m;%d;%H;%M"),
    ],
)
def test_spellings_of_dates(read, header, spelling):
    frame, _ = read(table(TIMES.strftime(spelling), header))
    assert list(frame.index) == list(TIMES)
    assert frame.to_dict("list") == {"x": VALUES}


@pytest.mark.parametrize(
    ("cells", "times"),
    [
        (["13/1/2024", "13/1/2024 0:30"], ["2024-01-13", "2024-01-13 00:30"]),
        (["2024-01-13 23:00", "2024-01-13 24:00"], ["2024-01-13 23:00", "2024-01-14"]),
        (["24-01-30", "24-01-31"], None),
        (["01.02.2024", "02.02.2024"], ["2024-02-01", "2024-02-02"]),
        (["1999-12", "2000-01"], ["1999-12-01", "2000-01-01"]),
        (["1500-01-01", "2500-01-01"], ["1500-01-01", "2500-01-01"]),
        (["2024/01/13 0:00:00.000000001"], ["2024-01-13 00:00:00.000000001"]),
        (["2024-01-13T01:00+05:30"], ["2024-01-12 19:30Z"]),
        (["13/01/2024 01:00 -0330"], ["2024-01-13 04:30Z"]),
        (
            ["2024-10-27 02:30+02:00", "2024-10-27 02:30+01:00"],
            ["2024-10-27 00:30Z", "2024-10-27 01:30Z"],
        ),
        (
            ["2024-10-27 02:30 CEST", "2024-10-27 02:30 CET"],
            ["2024-10-27 00:30Z", "2024-10-27 01:30Z"],
        ),
        ([1700000000, 1700000000.25], ["2023-11-14 22:13:20Z", "2023-11-14 22:13:20.25Z"]),
        ([1700000000123], ["2023-11-14 22:13:20.123Z"]),
        ([1700000000000000001], ["2023-11-14 22:13:20.000000001Z"]),
        ([45296, 45296.041667], ["2024-01-05", "2024-01-05 01:00"]),
    ],
)
def test_particular_dates(read, cells, times):
    if times is None:
        with pytest.raises(InputError, match="--date-order ymd"):
            read(table(cells))
    else:
        assert list(read(table(cells, "date"))[0].index) == list(map(pd.Timestamp, times))


def test_a_spreadsheets_day_numbers_under_a_bare_time(read):
    frame, notes = read(table([45301 + n / 2 for n in range(12)]))
    assert list(frame.index) == list(TIMES)
    assert "day number" in notes


def test_day_or_month_first_is_asked(read):
    text = table(["01/01/2024", "01/02/2024", "01/03/2024"])
    with pytest.raises(InputError, match=r"line 3 has '01/02/2024'.*--date-order dmy.*mdy"):
        read(text)
    assert list(read(text, date_order="dmy")[0].index.month) == [1, 2, 3]
    assert list(read(text, date_order="mdy")[0].index.day) == [1, 2, 3]


@pytest.mark.parametrize(
    "bad", ["2024-02-30 00:00", "soon", "2024-01-13 31:00", "2024-01-13 01:00+01:00"]
)
def test_a_bad_time_is_named(read, bad):
    with pytest.raises(InputError, match=r"line 5 has .*--time-column none"):
        read(table([*TIMES[:3], bad, *TIMES[4:]]))


def test_an_unknown_form_of_date_is_refused_unless_waived(read):
    text = table(["2024-W01", "2024-W02", "2024-W03"], "date")
    with pytest.raises(InputError, match="line 2 has '2024-W01'"):
        read(text)
    assert isinstance(read(text, time_column="none")[0].index, pd.RangeIndex)


@pytest.mark.parametrize(
    ("header", "cells", "index"),
    [
        ("Time (s)", [0, 0.5, 1, 2.5], [0, 0.5, 1, 2.5]),
        ("time (s)", [45296, 45297, 45298], [45296, 45297, 45298]),
        ("t", [3, 2, 1, 0], [0, 1, 2, 3]),
        ("depth", [10, 20, 30, 40], [10, 20, 30, 40]),
        ("clock", ["23:59:59", "00:00:00", "00:00:01.5"], [86399, 86400, 86401.5]),
        ("elapsed", ["0 days 23:00:00", "1 days 01:00:00"], [82800, 90000]),
    ],
)
def test_times_that_are_not_dates(read, header, cells, index):
    frame, notes = read(table(cells, header))
    assert (list(frame.index), list(frame)) == (index, ["x"])
    assert header in notes


@pytest.mark.parametrize("name", ["T", "response time", "energy"])
def test_a_measurement_is_not_taken_for_the_time(read, name):
    values = [1, 4, 9, 30, 31, 50] if name == "energy" else [20.5, 19, 21.25, 20, 23, 18]
    assert read(table(values, name))[0][name].tolist() == values


def test_time_column_chooses(read):
    text = "a,b,x\n2024-01-02,2020-01-01,1\n2024-01-01,2020-01-02,2\n"
    assert read(text)[0]["x"].tolist() == [2, 1]
    assert read(text, time_column="B")[0]["x"].tolist() == [1, 2]
    with pytest.raises(InputError, match=r"no column 'c'.*'a', 'b', 'x'"):
        read(text, time_column="c")


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
def test_time_zone_undoes_daylight_saving(read, start, way):
    times = pd.date_range(start, periods=200, freq="15min", tz="Europe/Paris")
    frame, _ = read(table(times.tz_localize(None)[::way]), time_zone="Europe/Paris")
    assert list(frame.index) == list(times)


@pytest.mark.parametrize(
    ("above", "header", "zone", "options", "hours"),
    [
        ("", "time", "", {"time_zone": "+01:00"}, 1),
        ("", "time", "", {"time_zone": "UTC-3:30"}, -3.5),
        ("", "time (UTC)", "", {"time_zone": "-0800"}, -8),
        ("", "Date Time, GMT-04:00", "", {}, -4),
        ("", "timestamp_utc", "", {}, 0),
        ("", "Date/Time (EST)", "", {}, -5),
        ("", "time [Asia/Tokyo]", "", {}, 9),
        ("", "time", " CET", {}, 1),
        ("", "time;tz_cd", ";CST", {}, -6),
        ("", "time;utc_offset", ";5.5", {}, 5.5),
        ("", "time;timezone", ";Europe/Paris", {}, 1),
        ("# Time zone: UTC+2\n", "time", "", {}, 2),
        ("", "Date/Time (LST)", "", {}, None),
        ("", "time (CST)", "", {}, None),
    ],
)
def test_zones_given_or_stated(read, above, header, zone, options, hours):
    frame, _ = read(above + table([f"{t}{zone}" for t in TIMES], header), **options)
    assert (list(frame), list(frame.index.tz_localize(None))) == (["x"], list(TIMES))
    assert frame.index[0].utcoffset() == (hours if hours is None else pd.Timedelta(hours=hours))


def test_a_column_of_zones_undoes_daylight_saving(read):
    times = pd.date_range("2024-11-02 20:00", periods=40, freq="15min", tz="America/New_York")
    frame, _ = read(table(times.strftime("%F %H:%M;%Z"), "datetime;tz_cd"))
    assert list(frame.index) == list(times)


def test_a_repeated_hour_is_noted(read):
    times = pd.date_range("2024-10-26", periods=200, freq="15min", tz="Europe/Paris")
    frame, notes = read(table(times.tz_localize(None)))
    assert len(frame) == 196
    assert "line 110 has '2024-10-27 02:00:00'" in notes
    assert "--time-zone" in notes


def test_a_clock_coarser_than_the_sampling_is_refused(read):
    text = table(TIMES.repeat(3))
    with pytest.raises(InputError, match=r"line 3 .*--time-column none"):
        read(text)
    assert len(read(text, time_column="none")[0]) == 3 * len(TIMES)


def test_a_long_table_gets_a_channel_for_each_name(read):
    wide = pd.DataFrame({"pump": VALUES, "valve": VALUES[::-1]}, TIMES.rename("time"))
    frame, notes = read(wide.melt(var_name="sensor", ignore_index=False).to_csv())
    pd.testing.assert_frame_equal(frame, wide, check_freq=False)
    assert "'sensor' names the channel" in notes


def test_parquet_keeps_its_types_and_zone(tmp_path):
    times = TIMES.tz_localize("Asia/Tokyo")
    stored = pd.DataFrame(
        {
            "small": np.float32(VALUES),
            "count": pd.array([None, *range(11)], "Int64"),
            "site": pd.Categorical(["a"] * 12),
            "flag": True,
            "list": [[1]] * 12,
        },
        times,
    )
    stored[::-1].to_parquet(tmp_path / "table.parquet")
    frame, notes = read_table(tmp_path / "table.parquet", ReadOptions())
    assert list(frame.index) == list(times)
    assert str(frame.index.tz) == "Asia/Tokyo"
    assert frame["small"].tolist() == VALUES
    np.testing.assert_array_equal(frame["count"], [np.nan, *range(11)])
    assert "skipped columns 'site', 'flag', 'list': not numeric" in notes


def test_files_of_a_parquet_folder_may_differ_in_columns_and_types(tmp_path):
    parts = {"a": {"x": range(12)}, "b": {"x": np.float32(VALUES), "added": VALUES}}
    for site, columns in parts.items():
        (tmp_path / f"site={site}").mkdir()
        pd.DataFrame({"time": TIMES, **columns}).to_parquet(tmp_path / f"site={site}/0.parquet")
    frame, _ = read_table(tmp_path, ReadOptions())
    expected = {"a/x": [*range(12)], "b/x": VALUES, "a/added": [np.nan] * 12, "b/added": VALUES}
    np.testing.assert_equal(frame.to_dict("list"), expected)


@pytest.mark.parametrize(
    ("name", "columns", "rows"),
    [
        ("gnss/G001neu9818.csv", ["lon", "lat", "ver"], 3390),
        ("well_log/well_log.txt", ["0"], 4050),
        ("solar/system_4_module_temperature.parquet", ["module_temp_1"], 140256),
    ],
)
def test_public_tables(public_data, name, columns, rows):
    frame, _ = read_table(public_data / name, ReadOptions())
    assert (list(frame), len(frame)) == (columns, rows)
