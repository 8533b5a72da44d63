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
    "date of export first": ("date,when,v\n", "2025-01-01,{t},{x}", HOURS, "v"),
}


def rows(form, times=HOURS):
    pairs = enumerate(zip(times, VALUES, strict=True))
    return "".join(form.format(n=n, t=t, x=x) + "\n" for n, (t, x) in pairs)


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


def test_sensors_with_their_own_clocks_are_not_mixed(read):
    table = pd.DataFrame({"entity_id": ["a", "b"] * 200, "state": VALUES}, HOURS)
    frame, _ = read(table.to_csv())
    assert frame["b"].dropna().tolist() == list(VALUES[1::2])
    replaced = table.assign(entity_id=np.repeat(["a", "b"], 200))
    assert list(read(replaced.to_csv())[0]) == ["state"]


def test_two_columns_may_name_the_channel(read):
    index = pd.MultiIndex.from_product([HOURS[:100], ["n", "s"], ["no2", "o3"]])
    table = pd.DataFrame({"value": VALUES}, index.rename(["time", "site", "gas"]))
    frame, _ = read(table.to_csv())
    assert list(frame) == ["n/no2", "n/o3", "s/no2", "s/o3"]
    assert frame["s/no2"].tolist() == list(VALUES[2::4])


def test_nines_far_above_the_readings_are_missing_unless_waived(read):
    text = "p\n1013.5\n9999.0\n1012.0\n"
    np.testing.assert_equal(read(text)[0]["p"].tolist(), [1013.5, np.nan, 1012])
    assert read(text, missing="NaN")[0]["p"].max() == 9999
