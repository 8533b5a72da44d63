"""Tables in the layouts that loggers, survey offices and laboratory programs write."""

import numpy as np
import pandas as pd
import pytest

from gpu_detect import InputError

VALUES = np.random.default_rng(0).normal(20, 1, 400).round(2)
HOURS = pd.date_range("2024-02-20", periods=400, freq="h")
DAYS = pd.date_range("2011-01-01", periods=400)
MONTHS = pd.date_range("1958-03", periods=400, freq="MS")

# The lines above the data, a row, the rows' times, and the name that the values should get.
LAYOUTS = {
    "names, units and statistics": (
        '"TOA5","CR1000","1234"\n"TIMESTAMP","RECORD","AirT"\n"TS","RN","Deg C"\n"","","Avg"\n',
        '"{t}",{n},{x}',
        HOURS,
        "AirT",
    ),
    "names and units in comments": (
        "#YY  MM DD hh mm WSPD\n#yr  mo dy hr mn m/s\n",
        "{t:%Y %m %d %H %M} {x}",
        HOURS,
        "WSPD",
    ),
    "a row of widths": (
        "# gauge\nagency\tdatetime\tflow\tcode\n5s\t20d\t14n\t10s\n",
        "USGS\t{t:%Y-%m-%d %H:%M}\t{x}\tP",
        HOURS,
        "flow",
    ),
    "a table of metadata on top": (
        "Source,ID,City,Latitude,Longitude,Time Zone\nsat,12,-,39.7,-105.1,-7\n"
        "Year,Month,Day,Hour,Minute,GHI\n",
        "{t.year},{t.month},{t.day},{t.hour},0,{x}",
        HOURS,
        "GHI",
    ),
    "a framed preamble": (
        " Station Name  Boulder |\nDATE  TIME  DOY  BOUH |\n",
        "{t:%Y-%m-%d %H:%M:%S}.000 {t:%j} {x}",
        HOURS,
        "BOUH",
    ),
    "the order of the date in its name": (
        "site YYMMMDD __MJD d east\n",
        "COVE {t:%y%b%d} {n} {t:%w} {x}",
        DAYS,
        "east",
    ),
    "the index's name on its own row": ("Price,Close\nDate,\n", "{t:%F},{x}", DAYS, "Close"),
    "day of the year": ("YEAR,DOY,T2M\n", "{t:%Y,%j},{x}", DAYS, "T2M"),
    "packed clock": ("Year,DOY,MST,sun\n", "{t:%Y,%j,%H%M},{x}", HOURS, "sun"),
    "date and hour": ("# YYYYMMDD, HH, T\n", "{t:%Y%m%d, %H}, {x}", HOURS, "T"),
    "two-digit year": ("YY MM DD wave\n", "{t:%y %m %d} {x}", DAYS, "wave"),
    "rain in mm": ("date,hour,mm\n", "{t:%F,%H},{x}", HOURS, "mm"),
    "unnamed year, month and day": ("", "{t:%Y %m %d} {x}", DAYS, "3"),
    "unnamed year and month": ("", "{t:%Y %m} {x}", MONTHS, "2"),
    "dotted clock": ("Date;Time;CO;;\n", "{t:%d/%m/%Y;%H.%M.%S};{x};;", HOURS, "CO"),
    "colon before the clock": ("time,G\n", "{t:%Y%m%d:%H%M},{x}", HOURS, "G"),
    "more units than names that look like times": (
        "#YY  MM DD hh mm DPD\n#yr  mo dy hr mn sec\n",
        "{t:%Y %m %d %H %M} {x}",
        HOURS,
        "DPD",
    ),
    "the date's format as its unit": ("Day,Temp\nyyyy-mm-dd,Celsius\n", "{t:%F},{x}", DAYS, "Temp"),
    "a title of numbers": (
        " Site\n 40.1 -88.3 213 m\n",
        " {t:%Y %j %m %d %H} {t.hour:.3f} {x}",
        HOURS,
        "6",
    ),
    "a short title of numbers": ("40.1,-88.3\n", "{t:%Y,%m,%d},{x}", DAYS, "3"),
    "a long title of numbers": ("1 2 3 4 5 6\n", "{t:%Y %m %d} {x}", DAYS, "3"),
    "a title like a record": ("1700000000,-88.3\ntime,v\n", "{t:%Y%m%d},{x}", DAYS, "v"),
    "start and end": (
        "TIMESTAMP_START,TIMESTAMP_END,TA\n",
        "{t:%Y%m%d%H%M},{end:%Y%m%d%H%M},{x}",
        HOURS,
        "TA",
    ),
    "the time in other forms": (
        "time,received,ymd,clock,dtime,v\n",
        "{t},{unix},{end:%Y%m%d},{end:%H%M},{day:.4f},{x}",
        HOURS,
        "v",
    ),
    "unnamed dates and clocks": ("", "{t:%Y%m%d %H%M} {end:%Y%m%d %H%M} {x}", HOURS, "4"),
    "date of export first": ("date,when,v\n", "2025-01-01,{t},{x}", HOURS, "v"),
}


def rows(form, times=HOURS):
    ends, days = times + pd.Timedelta("1h"), times.day_of_year + times.hour / 24
    received = times.as_unit("s").asi8 + np.arange(len(times)) % 7
    cells = enumerate(
        zip(times.to_pydatetime(), ends.to_pydatetime(), days, received, VALUES, strict=True)
    )
    return "".join(
        form.format(n=n, t=t, end=end, day=day, unix=unix, x=x) + "\n"
        for n, (t, end, day, unix, x) in cells
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    head, form, times, name = LAYOUTS[layout]
    frame, _ = read(head + rows(form, times))
    assert list(frame.index) == list(times)
    assert frame.to_dict("list") == {name: list(VALUES)}


def test_many_empty_rows_below(read):
    frame, _ = read("time;a\n" + rows("{t};{x}") + ";\n" * 300)
    assert frame["a"].tolist() == list(VALUES)


def test_years_with_a_fraction_stay_numbers_and_their_parts_are_skipped(read):
    lines = [
        f"{t.year + (t.day_of_year - 0.5) / 365.25:.4f} {t:%Y %j} {x}"
        for t, x in zip(DAYS, VALUES, strict=True)
    ]
    frame, notes = read("\n".join(lines))
    assert (list(frame), frame.index[0]) == (["3"], 2011.0014)
    assert "'1', '2': part of the date" in notes


def test_a_day_that_does_not_exist_is_named(read):
    with pytest.raises(InputError, match="line 3 has '30' in column 'day'"):
        read("year,month,day,x\n2023,2,28,1\n2023,2,30,4\n2023,3,1,2\n")


def test_months_in_other_languages(read):
    cells = ["3. März 2011", "4 août 2011", "5 ottobre 2011", "6-dic-2011"]
    frame, _ = read("Datum;x\n" + "".join(f"{cell};1\n" for cell in cells))
    assert list(frame.index.month) == [3, 8, 10, 12]


def test_a_rounded_temperature_is_not_the_time(read):
    frame, _ = read("T,RH\n" + rows("{x:.1f},{x}"))
    assert list(frame) == ["T", "RH"]


def test_well_log(read):
    head = (
        "~Version\n VERS. 2.0 : LAS\n WRAP. {} : lines\n~Well\n NULL.  -1.25 : none\n"
        "~Curve\n#MNEM.UNIT : what\n DEPT.M : depth\n GR  .GAPI 45 310 : gamma\n~ASCII Log Data\n"
    )
    body = "10.0 -1.25\n10.5 7\n11.0 3\n11.5 4\n"
    frame, _ = read(head.format("NO") + body)
    assert list(frame.index) == [10, 10.5, 11, 11.5]
    np.testing.assert_equal(frame.to_dict("list"), {"GR": [np.nan, 7, 3, 4]})
    with pytest.raises(InputError, match="wrapped"):
        read(head.format("YES") + body)


@pytest.mark.parametrize("line", ["{}", "[{}]\n"])
def test_one_long_line_is_one_signal(read, line):
    frame, notes = read(line.format(", ".join(map(str, VALUES))))
    assert frame.to_dict("list") == {"0": list(VALUES)}
    assert "one line" in notes


def test_nines_far_above_the_readings_are_missing_unless_waived(read):
    text = "p\n1013.5\n9999.0\n1012.0\n"
    np.testing.assert_equal(read(text)[0]["p"].tolist(), [1013.5, np.nan, 1012])
    assert read(text, missing="NaN")[0]["p"].max() == 9999


def test_rarer_codes_are_missing_and_directions_pass_north(read):
    turning = 350 + np.arange(400) / 10
    table = pd.DataFrame({"a": VALUES, "b": VALUES, "Wind dir (deg)": turning % 360}, HOURS)
    table.iloc[100:200] = 99.0, -6999, 999
    frame, _ = read(table.to_csv())
    assert frame.isna().sum().tolist() == [100] * 3
    np.testing.assert_allclose(frame.iloc[200:, 2], turning[200:])


def test_a_measurement_that_rises_with_the_clock_is_kept(read):
    table = pd.DataFrame({"filled": np.arange(400) + VALUES / 20, "x": VALUES})
    frame, _ = read(table.set_axis(pd.date_range("2024", periods=400, freq="min")).to_csv())
    assert list(frame) == ["filled", "x"]


def test_a_slow_column_on_rows_of_its_own_is_joined(read):
    fast, slow = pd.DataFrame({"fast": VALUES}, HOURS), pd.DataFrame({"slow": 1.5}, HOURS[::50])
    frame, _ = read(pd.concat([fast, slow]).sort_index(kind="stable").to_csv())
    np.testing.assert_array_equal(frame, fast.join(slow))
