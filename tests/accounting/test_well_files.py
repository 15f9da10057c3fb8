"""Simulated readings, as loggers and field sheets hold them. Each file has the same depths."""

import datetime as dt

import pytest

from peatwatch.accounting.wells.reader import Baselines, read_wells
from peatwatch.errors import InputError
from peatwatch.files.tables.columns import named_columns
from tests.support.workbooks import write_xlsx

DAYS = [
    dt.date(year, month, day) for year in (2018, 2023) for month in range(1, 13) for day in (4, 22)
]
DEPTHS = {day: (45 if day.year == 2018 else 8) + day.month for day in DAYS}
DINO = """Titel:,,,,,,
Datum: ,01-02-2024,,,,,

Locatie,Filternummer,Maaiveld (cm t.o.v. NAP),Startdatum,Meetpunt (cm t.o.v. MV)
B1,001,1800,04-01-2018,40

Locatie,Filternummer,Peildatum,Stand (cm t.o.v. MP),Stand (cm t.o.v. MV),Stand (cm t.o.v. NAP),"""
TOA5 = """"TOA5","Bog","CR1000","4711","CR1000.Std.32","CPU:bog.CR1","1234","Daily"
"TIMESTAMP","RECORD","BattV_Min","Level_Avg","Temp_Avg"
"TS","RN","Volts","m","Deg C"
"","","Min","Avg","Avg\""""
HOBO = """"Plot Title: W1"
"#","Date Time, GMT+01:00","Abs Pres, kPa (LGR S/N: 1000)","Water Level, meters (LGR S/N: 1000)\""""


def lines(header, row):
    return [header, *(row(day, cm) for day, cm in DEPTHS.items())]


def plain(heading, value=lambda cm: cm):
    return lines(f"date,{heading}", lambda day, cm: f"{day},{value(cm)}")


def across(corner):
    dates, depths = (f"{day:%d/%m/%Y}" for day in DAYS), ",".join(map(str, DEPTHS.values()))
    return ["Depth to water (cm)", ",".join((corner, *dates)), f"W1,{depths}", f"W2,{depths}"]


ONE_WELL = {
    "HOBO": lines(HOBO, lambda day, cm: f"1,{day:%m/%d/%y} 02:00:00 PM,101.2,{-cm / 100}"),
    "TOA5": lines(TOA5, lambda day, cm: f'"{day} 00:00:00",7,12.6,{-cm / 100},5.5'),
    "DINO": lines(DINO, lambda day, cm: f"B1,001,{day:%d-%m-%Y},{cm + 40},{cm},{1800 - cm},"),
    "flux network": lines(
        "# Site: XX-Bog\nTIMESTAMP_START,TIMESTAMP_END,PA,WTD,WTD_F,WTD_QC",
        lambda day, cm: f"{day:%Y%m%d}0000,{day:%Y%m%d}0030,99,{-cm / 100},-0.7,0",
    ),
    "dotted": plain("Water level (m b.g.l.)", lambda cm: cm / 100),
    "day first": lines("date,depth_cm", lambda day, cm: f"{day:%d/%m/%y},{cm}"),
    "year first": lines("Date (yy/mm/dd),depth_cm", lambda day, cm: f"{day:%y/%m/%d},{cm}"),
    "pipe": plain("Depth below top of pipe (cm),Stickup (m)", lambda cm: f"{cm + 30},0.3"),
    "sensor": plain("Water above sensor (cm),sensor_depth_m", lambda cm: f"{120 - cm},1.2"),
    "sensor in title": ["Sensor depth: 1.2 m", *plain("Water column (cm)", lambda cm: 120 - cm)],
    "datum": plain("Water level (m AOD),Ground level (m AOD)", lambda cm: f"{52 - cm / 100},52"),
    "pressure": plain("Pressure (psi),Depth below ground (cm)", lambda cm: f"14.2,{cm}"),
    "title": ["Water table depth (cm)", *plain("Reading")],
    "averages": [*plain("depth_cm"), "Average,33", "Max,57", "Total,1584"],
    "codes": [
        *plain("depth_cm"),
        *(f"2023-05-09,{c}" for c in (-99, "-999.0", -9999, "n.d.", "#N/A")),
    ],
    "rejected": [*plain("depth_cm,qc", lambda cm: f"{cm},good"), "2023-05-09,8000,Rejected"],
    "not valid": [*plain("depth_cm,valid", lambda cm: f"{cm},TRUE"), "2023-05-09,80,FALSE"],
}
TWO_WELLS = {
    "under a title": [
        "Water table depth (mm below surface)",
        *plain("North,South,Rain,Mean", lambda cm: f"{10 * cm},{10 * cm},3,{10 * cm}"),
    ],
    "in the headings": plain("W1 depth (cm),W2 depth (m)", lambda cm: f"{cm},{cm / 100}"),
    "under a group": [",Depth to water (cm),", *plain("North,South", lambda cm: f"{cm},{cm}")],
    "dates": across("Dipwell"),
    "dates under no heading": across(""),
    "dates under any heading": across("Sampling point"),
    "dates under Date": across("Date"),
    "dates and means": [*across("Well"), "Mean" + ",1" * len(DAYS)],
}
SINCE_2018 = Baselines(2018, {})
REFUSED = {
    "no column names the wells": [*plain("depth_cm"), *plain("depth_cm", lambda cm: cm + 9)[1:]],
    "from a sensor.*sensor_depth_cm": plain("Water depth above sensor (cm)"),
    "may count from a sensor": plain("Depth (cm),Pressure (kPa)", lambda cm: f"{cm},3"),
    "grows after the baseline year": plain("Depth (cm),Temperature", lambda cm: f"{100 - cm},5"),
    "but from a sensor": plain('"Sensor Depth, meters"', lambda cm: 1 - cm / 100),
    "may count from the top of a pipe": plain("DTW (cm),Stickup (cm)", lambda cm: f"{cm},30"),
    "from the top of a pipe.*pipe_height_cm": plain("Depth to water (cm BTOC)"),
    "from a datum": plain("Water level (mOD)", lambda cm: -cm / 100),
    "but from a datum": ["Water levels above sea level", *plain("Level (cm)", lambda cm: -cm)],
    "as far as it says": plain("Water level (cm above benchmark)", lambda cm: -cm),
    "may start with the year": lines("date,depth_cm", lambda day, cm: f"{day:%y/%m/%d},{cm}"),
    "whether '2' rejects": [*plain("depth_cm,flag", lambda cm: f"{cm},0"), "2023-05-09,80,2"],
    "from 2023-01-04 to 2023-12-22": plain("depth_cm", lambda cm: cm if cm > 30 else cm / 100),
    "range over 510 cm in 2018": plain("depth_cm", lambda cm: cm * 10 if cm > 54 else cm + 14),
    "whether the column 'Gauge' is a well": ["Depth (cm)", *plain("W1,Gauge", lambda cm: "5,6")],
    "which column": plain("Raw level (cm),Corrected level (cm)", lambda cm: f"{-cm},{-cm}"),
    "does not say what they hold": across("Well")[1:],
}


def assert_has_the_depths(path, count):
    wells = read_wells(path, SINCE_2018, None).wells
    expected = {day: [pytest.approx(cm)] for day, cm in DEPTHS.items()}
    assert [dict(well.readings) for well in wells] == [expected] * count


@pytest.mark.parametrize("kind", [*ONE_WELL, *TWO_WELLS])
def test_an_export_gives_its_depths(write, kind):
    assert_has_the_depths(write(*(ONE_WELL | TWO_WELLS)[kind]), 1 + (kind in TWO_WELLS))


def test_a_column_for_each_year_holds_yearly_means(write):
    (well,) = read_wells(write("Depth (cm)", "Well,2018,2023", "W1,50,10"), SINCE_2018, None).wells
    assert well.means == {2018: 50, 2023: 10}


def test_a_workbook_with_a_column_for_each_date(tmp_path):
    rows = [["Depth (cm)"], ["Well", *map(str, DAYS)], ["W1", *DEPTHS.values()]]
    assert_has_the_depths(write_xlsx(tmp_path / "a.xlsx", {"Data": rows}), 1)


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_in_doubt_is_refused(write, message):
    with pytest.raises(InputError, match=message):
        read_wells(write(*REFUSED[message]), SINCE_2018, None)


@pytest.mark.parametrize(
    ("column", "value"),
    [("depth_cm=Depth (cm)", lambda cm: cm), ("above_sensor_cm=Depth (cm)", lambda cm: 100 - cm)],
)
def test_the_flag_of_a_refusal_settles_it(write, column, value):
    path = write(*plain("Depth (cm),Pressure,Sensor depth (m)", lambda cm: f"{value(cm)},3,1"))
    with named_columns(column):
        assert_has_the_depths(path, 1)


def test_water_that_stands_at_the_surface_is_no_change_of_unit(write):
    winter = [f"2023-{month:02}-09,{cm}" for month, cm in enumerate((0.3, 1.2, 0.8, 1.7, 4), 1)]
    (well,) = read_wells(write(*plain("depth_cm")[:25], *winter), SINCE_2018, None).wells
    assert well.depths_cm(2023) == [0.3, 1.2, 0.8, 1.7, 4]


def test_readings_of_one_day_are_of_one_well_if_their_times_differ(write):
    """A download that overlaps another repeats readings, which are no second well either."""
    hours = [f"{day},{hour}:00,{cm + hour - 12}" for day, cm in DEPTHS.items() for hour in (6, 18)]
    (well,) = read_wells(write("date,clock,depth_cm", *hours, *hours), SINCE_2018, None).wells
    assert {day: sum(cm) / 4 for day, cm in well.readings.items()} == pytest.approx(DEPTHS)
