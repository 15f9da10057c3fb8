import pytest

from peatwatch.accounting.area_tables import read_area_table
from peatwatch.domain.assumptions import Assumptions
from peatwatch.errors import InputError
from peatwatch.files.tables.columns import named_columns

ADDED, TO_DATE = "2021,100 / 2022,200 / 2023,50", "2021,100 / 2022,300 / 2023,350"
OPENING = "Year,Rewetted in year (ha),Total to date (ha) / 2021,9,100 / 2022,200,300 / 2023,50,350"
REGISTER = "site,year,rewetted_ha / A,2021,100 / B,2022,200 / C,2023,50"


@pytest.fixture
def hectares(write):
    def hectares(table, column=None):
        with named_columns(column):
            activity = read_area_table(write(*table.split(" / ")), Assumptions())
        return [activity.counted(year, "gross").wet_total_ha.sum() for year in activity.years]

    return hectares


@pytest.mark.parametrize(
    ("table", "column"),
    [
        (f"Year,Rewetted (ha) / {TO_DATE}", None),
        (f"Annual report / Year,Rewetted to date (ha) / {TO_DATE}", None),
        (f"Hectares restored in each year / Year,Rewetted (ha) / {ADDED}", None),
        (f"Year,Newly rewetted (ha) / {ADDED}", None),
        (f"Год,Обводнено за год (га) / {ADDED}", None),
        ("Year,Rewetted (ha),Cumulative (ha) / 2021,100,100 / 2022,200,300 / 2023,50,350", None),
        (OPENING, "ignore=Rewetted in year (ha)"),
        ("Newly wet / year,hydrophilic_ha,water_ha / 2023,50,0 / 2021,60,40 / 2022,0,200", None),
        (REGISTER, "rewetted_in_year_ha=rewetted_ha"),
    ],
)
def test_the_total_to_date_is_accounted(hectares, table, column):
    assert hectares(table, column) == pytest.approx([100, 300, 350])


@pytest.mark.parametrize(
    "table",
    [
        f"Year,Rewetted (ha) / {ADDED}",
        f"Area for each year / Year,Rewetted (ha) / {TO_DATE}",
        REGISTER,
    ],
)
def test_a_table_that_does_not_say_is_asked(hectares, table):
    with pytest.raises(InputError, match=r"rewetted_in_year_ha=.*rewetted_to_date_ha="):
        hectares(table)


def test_a_running_total_that_does_not_fit_is_refused(hectares):
    with pytest.raises(InputError, match="does not add up"):
        hectares(OPENING)


def test_a_total_may_fall_where_that_is_said_or_was_mapped(hectares):
    assert hectares(f"Year,Wet (ha) / {ADDED}", "rewetted_to_date_ha=Wet (ha)") == [100, 200, 50]
    assert hectares("year,hydrophilic_ha,water_ha / 2021,9,1 / 2022,5,1") == [10, 6]
