"""Tables as inventory teams keep them. A slash between spaces parts the lines of a table."""

from math import nan

import pytest

from peatwatch import account
from peatwatch.accounting.area_tables import read_area_table
from peatwatch.domain.assumptions import Assumptions
from peatwatch.errors import InputError
from peatwatch.files.tables.columns import named_columns

WIDE = "site,hydrophilic_ha,water_ha"
SITES = "A,1234,2500 / B,500,20"
IN_KHA = "A,1.234,2.5 / B,0.5,0.02"

# Each holds 1,734 ha of vegetation and 2,520 ha of water in its last year, with no warning.
QUIET = [
    f"Rewetted area by site / site,Hydrophilic,Water / {SITES}",
    f"Sites over 5 ha / site,Hydrophilic,Water / {SITES}",
    f"{WIDE},prior_use / A,289,420,forest / B,578,840,cropland / C,867,1260,forest",
    f"site,Hydrophilic (kha),Water (kha) / {IN_KHA}",
    f"site,hydrophilic_kha,water_kha / {IN_KHA}",
    f"site,Hydrophilic ('000 ha),Water [10³ ha] / {IN_KHA}",
    f"site,Hydrophilic (1000 ha),Water (ha x 1000) / {IN_KHA}",
    f"site,Hydrophilic area in thousand hectares,Open water (thousands of ha) / {IN_KHA}",
    "site,Hydrophilic (km²),Water (m2) / A,17.34,25200000",
    "site,Hydrophilic (sq. km),Water (Mha) / A,17.34,0.00252",
    "site,Hydrophilic (acres),Water (ac) / A,4284.80731,6227.05561",
    f"site,Hydrophilic¹ (ha),Water (ha)² / {SITES}",
    f"site,Hydrophilic,Water / ,kha,kha / {IN_KHA}",
    f"site,Hydrophilic,Water / Unit,(kha),(kha) / {IN_KHA}",
    f",kha,kha / site,Hydrophilic,Water / {IN_KHA}",
    "site,Hydrophilic,Water / -,kha,km2 / A,1.734,25.2",
    f"Site,Area (kha), / ,Hydrophilic,Water / {IN_KHA}",
    f"Site,Area (kha) / ,Hydrophilic,Water / {IN_KHA}",
    f",Area (kha), / Site,Hydrophilic,Water / {IN_KHA}",
    f"Site,Area (thousands), / ,Hydrophilic (ha),Water (ha) / {IN_KHA}",
    "Site,Rewetted area (ha),, / ,total,of which, / ,,hydrophilic,water / A,4254,1734,2520",
    "site,hydrophilic,water,unit / A,1.234,2.5,kha / B,500,20,ha",
    "site,hydrophilic,unit,water,unit / A,1.734,kha,25.2,km2",
    "site,hydrophilic,water,water_unit,hydrophilic_unit / A,1.734,25.2,km2,kha",
    "site,hydrophilic,water, / A,1.734,2.52,kha",
    "site,hydrophilic,water / A,1.234 kha,25 km² / B,500 ha,20 ha",
    "site,class,area,unit / A,hydrophilic,1.734,kha / A,water,25.2,km2",
    "site,class,Area (kha) / A,Hydrophilic vegetation,1.734 / A,Open water,2.52",
    "site,class,2022,2023 / A,hydrophilic,1,1734 / A,water,1,2520",
    "site,class,2023,2022,2024 / A,hydrophilic,1734,1, / A,water,2520,1,",
    "site,class,unit,2022,2023 / A,hydrophilic,kha,1,1.734 / A,water,km2,1,25.2",
    "site,class,2022,2023 / A,Hydrophilic (kha),1,1.734 / A,Water (km2),1,25.2",
    "site,class,area_2022_ha,area_2023_kha / A,hydrophilic,1,1.734 / A,water,1,2.52",
    "site,class,Rewetted area (kha), / ,,2022,2023 / A,hydrophilic,1,1.734 / A,water,1,2.52",
    "site,hydrophilic 2022,water 2022,hydrophilic 2023,water 2023 / A,1,1,1734,2520",
    "site,2022,,2023, / ,hydrophilic,water,hydrophilic,water / A,1,1,1734,2520",
    "site,hydrophilic,,water, / ,2022,2023,2022,2023 / A,1,1734,1,2520",
    "Indicator,Unit,2022.0,2023.0 / Hydrophilic vegetation,kha,1,1.734 / Open water,kha,1,2.52",
    "site,variable,value,unit / A,hydrophilic,1.734,kha / A,water,2.52,kha",
    "Areas / site,hydrophilic,water,unit / A,1.734,2.52,kha",
    f"Rewetted area (ha) / site,Hydrophilic,Water / {SITES}",
    "class,2022,2023 / hydrophilic,1,1734 / water,1,2520",
    ",2022,2023 / Hydrophilic (kha),1,1.734 / Water (kha),1,2.52",
    "year,hydrophilic_ha,water_ha / 2022,1,1 / 2023,1734,2520",
    "Site,A,B / Hydrophilic (ha),1234,500 / Water (ha),2500,20",
    f",Hydrophilic,Water / {SITES}",
    f"{WIDE} / 2022 / A,1,1 / B,1,1 / 2023 / {SITES}",
    f"Rewetting 2022 / {WIDE} / A,1,1 / B,1,1 /  / Rewetting 2023 / {WIDE} / {SITES}",
    f"{WIDE} / 1,2,3 / {SITES}",
    f"{WIDE} / (1),(2),(3) / A,1234,2500 / {WIDE} / (1),(2),(3) / B,500,20",
    "No,site,hydrophilic_ha,water_ha,Rewetted (ha) / 1,2,3,4,5=3+4 / 1,A,1734,2520,4254",
    f"{WIDE} / 1,2,3 / 2,1732,2517",
    f"{WIDE} / A,1,2 / Moss,1733,2518",
    f"{WIDE} / A,1734,NO / B,NO,2520 / C,NA,NO",
    f"Rewetting of 4254 ha, 2023 / {WIDE} / {SITES}",
    f"Goal: 10 kha by 2030 / {WIDE} / {SITES} / Source: survey, 2023",
    f"{WIDE} / {SITES} / Note: converted from acres",
    f"{WIDE},Remarks / A,1234,2500,including ditches / B,500,20,",
    f"{WIDE},Remarks / #1,1234,2500 / *B,500,20",
    f"{WIDE} / Moss,1234,2500 / SH Nord,500,20",
    f"{WIDE} / A,234,500 / B,1000,1500 / C,500,520",
    "site;hydrophilic_ha;water_ha / A;1.000;2.000 / B;734,0;520",
    "site;hydrophilic_ha;water_ha;Remarks / A;1,000;2,000;x / B;734.0;520;x",
    "Gebiet;Röhricht (Tsd. ha);Wasserfläche (in 1.000 ha) / A;1,734;2,520",
    "Участок;Площадь гидрофильной растительности, тыс. га;Водоёмы, кв. км / А;1,734;25,2",
    "Объект;Класс;2022 г.;2023 г. / А;Гидрофильная растительность;1;1734 / А;Вода;1;2520",
    "Kohde;Vuosi;Kosteikkokasvillisuus (1 000 ha);Avovesi (hehtaaria) / A;2023;1,734;2 520",
    "Område;År;Våtmarksvegetation (tusen ha);Öppet vatten (hektar) / A;2023;1,734;2520",
    "Obszar;Rok;Roślinność hydrofilna (tys. ha);Powierzchnia wody [km2] / A;2023;1,734;25,2",
    "Gebied;Jaar;Moerasvegetatie (x 1000 ha);Open water (hectare) / A;2023;1,734;2520",
    "Ala;Aasta;Hüdrofiilne taimestik (tuh ha);Avavesi (ha) / A;2023;1,734;2520",
    "Vieta;Gads;Hidrofilā veģetācija (tūkst. ha);Ūdens (ha) / A;2023;1,734;2520",
    "Vietovė;Metai;Hidrofilinė augalija (tūkst. ha);Vandens plotas, ha / A;2023;1,734;2520",
    "site,year,hydrophilic_ha,water_ha / A,2022 г.,1,1 / A,2023*,1734,2520",
]

# The same hectares, with these warnings.
WARNED = {
    "unit_from_title": [
        f"Rewetted area (kha) / site,Hydrophilic,Water / {IN_KHA}",
        f"Rewetted area, kha / site,Hydrophilic,Water / {IN_KHA}",
        f"Rewetted area 2023 kha /  / site,Hydrophilic,Water / {IN_KHA}",
        f"Table 4 / All areas are in thousands of hectares / site,Hydrophilic,Water / {IN_KHA}",
        f"Rewetted area (1000 ha),, / site,Hydrophilic,Water / {IN_KHA}",
        f"Hectares (thousands) / site,Hydrophilic,Water / {IN_KHA}",
        f"Unit:,kha, /  / site,Hydrophilic,Water / {IN_KHA}",
        f"# units: kha / site,Hydrophilic,Water / {IN_KHA}",
        f"Areas in kha (1 kha = 1000 ha) / site,Hydrophilic,Water / {IN_KHA}",
        f"site,Hydrophilic,Water / {IN_KHA} / Note: areas in kha",
        f"site,Hydrophilic,Water / (thousand hectares) / {IN_KHA}",
        f"kha,Hydrophilic,Water / {IN_KHA}",
        "Area (kha),2022,2023 / Hydrophilic,1,1.734 / Water,1,2.52",
        f"Rewetted area (kha),Draft, / site,Hydrophilic,Water / {IN_KHA}",
        f"Rewetted Peatland Thousand Hectares / site,Hydrophilic,Water / {IN_KHA}",
        "Area in km² / site,Hydrophilic,Water (ha) / A,17.34,2520",
        "Area (kha) / site,class,2022,2023 / A,hydrophilic,1,1.734 / A,water,1,2.52",
        ";;тыс. га / Участок;Гидрофильная;Вода / А;1,734;2,52",
        "Wiedervernässte Fläche in 1 000 ha / Gebiet;Röhricht;Wasser / A;1,734;2,52",
    ],
    "statistics_left_out": [f"{WIDE} / {SITES} / Average,867,1260 / Share of total (%),41,59"],
    "totals_left_out": [
        f"{WIDE} / Total,1734,2520 / {SITES}",
        f"{WIDE} / A,289,420 / B,578,840 / C,867,1260 / Total,1734,2520",
        f"{WIDE} / A,1234,2500 / - B,500,20 / Total,1734,2520",
        f"{WIDE} / {SITES} / Yhteensä,1734,2520",
        f"{WIDE} / {SITES} / Iš viso,1734,2520",
        f"{WIDE} / {SITES} / Total (ha),1734,2520",
        f"{WIDE} / Всего,1734,2520 / в том числе: / {SITES}",
        f"{WIDE} / Total,1734,2520 / of which A,1234,2500 / of which B,500,20",
        "site,class,2022,2023 / A,hydrophilic,1,1734 / A,water,1,2520 / Total,,2,4254",
    ],
    "sums_left_out": [
        f"{WIDE} / Finland,1734,2520 / {SITES}",
        f"{WIDE} / {SITES} / Finland,1734,2520",
        f"{WIDE} / {SITES} / ,1734,2520",
        f"{WIDE} / Finland,1734,2520 / A,1734,0 / B,0,2520",
        f"{WIDE} / North,1234,2500 / a,1001,2111 / b,233,389 / South,500,20 / c,377,13 / d,123,7",
        f"{WIDE} / a,1001,2111 / b,233,389 / North,1234,2500 / c,500,20 / South,500,20",
        f"{WIDE} / Finland,1734,2520 / North,1234,2500 / a,1001,2111 / b,233,389 / "
        "South,500,20 / c,377,13 / d,123,7",
        "site,year,hydrophilic_ha,water_ha / Finland,2022,3,7 / A,2022,1,3 / B,2022,2,4 / "
        "Finland,2023,1734,2520 / A,2023,1234,2500 / B,2023,500,20",
        "site,class,area_ha / Finland,hydrophilic,1734 / Finland,water,2520 / "
        "A,hydrophilic,1234 / A,water,2500 / B,hydrophilic,500 / B,water,20",
    ],
    "parts_left_out": [
        f"{WIDE} / Oblast,1734,2520 / of which Shatura,500,20",
        f"{WIDE} / A,1234,2500 / davon Nord,200,20 / davon Süd,30,1 / B,500,20",
        f"{WIDE} / Область,1734,2520 / в т.ч. Шатура,500,20 / Егорьевск,1234,2500",
        f"{WIDE} / Область,1734,2520 / в том числе: / Шатура,500,20 / Егорьевск,200,100",
        f"{WIDE} / Oblast of which:,1734,2520 / Shatura,500,20",
        f"{WIDE} / Total,1734,2520 / of which Shatura,500,20",
        f"{WIDE} / A,1734,2520 / - t.sk. valsts,500,20",
        "site,class,area_ha / A,hydrophilic,1734 / A,water,2520 / A,of which deep,20",
        "site,class,area_ha / A,hydrophilic,1734 / A,water,2520 / A,of which water,20",
    ],
    "parts_left_out totals_left_out": [f"{WIDE} / {SITES} / Total,1734,2520 / incl. state,50,2"],
    "lines_skipped": [
        f"{WIDE} / {SITES} /  / Draft",
        f"{WIDE} / {SITES} / Checked against the land register",
        f"{WIDE} / North / A,1234,2500 / South / B,500,20",
    ],
    "filled_down": [
        "site,year,hydrophilic_ha,water_ha / A,2022,1,1 / ,2023,1734,2520",
        "year,site,hydrophilic_ha,water_ha / 2022,A,1,1 / ,B,1,1 / 2023,A,1234,2500 / ,B,500,20",
        "site,class,2022,2023 / A,hydrophilic,1,1734 / ,water,1,2520",
    ],
    "column_numbers": ["Участок;Гидрофильная;Вода / А;1;2 / Шатура;1734;2520"],
    "key_not_counted": [f"{WIDE} / A,1734,NE / B,NO,2520"],
    "key_elsewhere": [f'{WIDE} / A,1734,"NO,IE" / B,0,2520'],
    "rewetted_differs": [f"{WIDE},rewetted_ha / A,1734,2520,5000"],
    "columns_ignored": [
        f"{WIDE},Water (%) / A,1734,2520,59",
        f"{WIDE},water_2018_ha / A,1734,2520,5",
        f"{WIDE},area_ha,Unit / A,1234,2500,9000,North / B,500,20,900,South",
        "Site,Area (ha),,Share (%), / ,Hydrophilic,Water,Hydrophilic,Water / A,1734,2520,41,59",
    ],
}

REFUSED = {
    **{
        f"{title} / site,Hydrophilic,Water / {SITES}": 'no unit.*"hydrophilic_ha=Hy.*"water_ha=Wa'
        for title in ("Area (dunam)", "Area (100 ha)", "Four Acres Moss", "4.254 kha were rewetted")
    },
    f"{WIDE} / A,1234,2500 / C,1734,2520 / B,500,20": "row 3: “C” equals the sum",
    f"{WIDE} / A,123.45,0 / B,234.56,0 / C,358.01,0": "row 4: “C” equals the sum",
    f"{WIDE} / Finland,867,1260 / A,289,420 / B,578,840": "row 2: “Finland” equals the sum",
    f"{WIDE} / A,10,5 / B,20,5 / Region,30,10": "rename it Total.*a row named Total",
    f"site,hydrophilic_kha,water_kha / Finland,1.7,2.5 / {IN_KHA}": "“Finland” equals the sum",
    f"{WIDE} / {SITES} / Total North,1900,2600": "looks like a total, but is not the sum",
    f"{WIDE} / A,1234,2500 /    B,500,20": "row 3: “B” looks like a part",
    f"{WIDE} / A,1234,2500 / - B,500,20": "looks like a part",
    f"{WIDE} / A,1234,2500 / Protected (of which),500,20": "looks like a part",
    f"No,{WIDE} / 1,A,1234,2500 / 1.1,B,500,20": "looks like a part",
    "Gebiet,Seggen,Tümpel / A,1,2": '--column "hydrophilic_ha=Seggen" --column "water_ha=Tümpel"',
    "Mýri,year,hydrophilic_ha,water_ha / A,2023,1,2": '--column "site=Mýri"',
    "site,Année,hydrophilic_ha,water_ha / A,2022,1,2 / A,2023,1,2": '--column "year=Année"',
    "site,Hydrophilic (%),Water (%) / A,41,59": "no column hydrophilic_ha",
    "site,Hydrophilic (dunam),Water (dunam) / A,41,59": r"holds 'site', 'Hydrophilic \(dunam\)'",
    "site,Hydrophilic (ha/yr),Water (ha/yr) / A,41,59": "no column hydrophilic_ha",
    "site,Hydrophilic (kha),Water / A,1.734,2.52": "'Water' states no unit.*beside it is in kha",
    "site,hydrophilic,water / A,1.2 kha,2 kha / B,0.5,1 kha": "row 3.*'0.5' states no unit",
    f"Areas in kha / {WIDE} / {IN_KHA}": "says kha, and the heading 'hydrophilic_ha' says other",
    f"Areas in kha / Unit: km2 /  / site,Hydrophilic,Water / {IN_KHA}": "kha and km2",
    f"{WIDE} / ,kha,kha / {IN_KHA}": "states two units",
    f"{WIDE},unit / A,1.734,2.52,kha": "row 2, column 'unit': it says kha",
    "site,hydrophilic,water,unit / A,1,2,dunam": "'dunam' is no unit",
    "site,hydrophilic,water,unit / A,1,2,kha / B,1,2,": "row 3, column 'unit': it is empty",
    "Site,Planned,,Actual, / ,Hydrophilic,Water,Hydrophilic,Water / A,9,9,1,2": "two columns for",
    "site,Reeds (ha),Wet vegetation (ha),water_ha / A,1,2,3": "two columns for hydrophilic_ha",
    f"{WIDE} / A,1734¹,2520": "'1734¹' is not a number",
    f"{WIDE} / A,NA,2520": "'NA' is not a number",
    f"{WIDE} / A,-,2520": "'-' is not a number",
    f"{WIDE} / A,1,2 / B / C,1,2": "row 3.*the cell is empty",
    f"{WIDE} / A,1,2 / B,,": "row 3.*the cell is empty",
    f"{WIDE},Before / A,1,2,cropland": '--column "prior_use=Before".*--column "ignore=Before"',
    f"{WIDE}, / A,1,2,boreal": "a column with no heading holds boreal",
    f"{WIDE},GWP / A,1,2,AR5": "Give --gwp",
    "site,class,2022,2023 / A,hydrophilic,1, / A,water,1,2": "column '2023': the cell is empty",
    "site,water_ha,rewetted_ha / A,5,4": "less than its part",
    f"{WIDE},water_error_ha / A,1,2,1": "this one has none",
    "Site,A,B / Hydrophilic (ha),1,x / Water (ha),2,2": "column C, row 'Hydrophilic .ha.'",
}


@pytest.fixture
def read(write):
    def read(table, column=None):
        with named_columns(column):
            return read_area_table(write(*table.split(" / ")), Assumptions())

    return read


def last_hectares(activity):
    return activity.counted(activity.latest_year, "gross").wet_total_ha.tolist()


@pytest.mark.parametrize(
    ("table", "warnings"),
    [(table, "") for table in QUIET] + [(t, key) for key, each in WARNED.items() for t in each],
)
def test_a_table_gives_its_hectares(read, keys, table, warnings):
    activity = read(table)
    assert last_hectares(activity) == pytest.approx([1734, 2520])
    assert keys(activity) == warnings.split()
    assert all(notice.text("ru") for notice in activity.notices)


@pytest.mark.parametrize("table", REFUSED)
def test_a_refusal_names_the_cause(read, table):
    with pytest.raises(InputError, match=REFUSED[table]):
        read(table)


@pytest.mark.parametrize(
    ("table", "column"),
    [
        (f"Mýri,Stör,Vatn / {SITES}", ["site=Mýri", "hydrophilic_ha=stör", "water=Vatn"]),
        (f"site,V (kha),W / {IN_KHA}", {"hydrophilic_ha": "V (kha)", "water_kha": "W"}),
        (f"Area in kha / site,V,W / {IN_KHA}", ["hydrophilic_ha=V", "water_ha=W"]),
        (f"Areas in kha / {WIDE} / {SITES}", "hydrophilic_ha=hydrophilic_ha"),
        ("site,Hydrophilic (kha),Water / A,1.734,2520", "water_ha=Water"),
        (f"{WIDE},Corrected / A,1734,1,2520", "water_ha=Corrected"),
        (f"{WIDE},Before / A,1734,2520,cropland", "ignore=Before"),
        (
            "Site,Planned,,Actual, / ,Hydrophilic,Water,Hydrophilic,Water / A,9,9,1734,2520",
            "ignore=Planned",
        ),
        (
            "site,V,,W, / ,2022,2023,2022,2023 / A,1,1734,1,2520",
            ["hydrophilic_ha=V", "water_ha=W"],
        ),
    ],
)
def test_the_user_names_the_columns(read, table, column):
    assert last_hectares(read(table, column)) == pytest.approx([1734, 2520])


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("site", "is not NAME=HEADING"),
        ("year=Jahr", "no table has the heading 'Jahr'. Use one of: 'site'"),
        ("wasser=water_ha", "no column is called wasser. Use one of: site, year"),
    ],
)
def test_a_named_column_is_never_passed_over(read, column, message):
    with pytest.raises(InputError, match=message):
        read(f"{WIDE} / {SITES}", column)


@pytest.mark.parametrize(
    "table",
    [
        f"{WIDE},Land-use category / A,1,2,Cropland / B,1,3,Forest land",
        f"{WIDE},Vornutzung / A,1,2,Acker / B,1,3,Wald",
        f"{WIDE},prior_usr / A,1,2,cropland / B,1,3,forest",
        f"{WIDE} / Cropland / A,1,2 / Forest / B,1,3",
        f"{WIDE},prior_use / All land,2,5, / of which A,1,2,cropland / of which B,1,3,forest",
    ],
)
def test_a_land_use_is_honoured_wherever_it_stands(read, table):
    assert [site.assumptions.prior_use for site in read(table).sites.values()] == [
        "cropland",
        "forest",
    ]


@pytest.mark.parametrize(
    ("table", "gross", "drained", "warnings"),
    [
        ("site,rewetted_ha,drained_ha / A,100,1000", (100, 0), 1000, ["split_assumed"]),
        ("site,class,area_ha / A,rewetted,100 / A,drained,7", (100, 0), 7, ["split_assumed"]),
        ("site,rewetted_ha,water_ha / A,100,30", (70, 30), nan, []),
        ("site,class,area_ha,drained_ha / A,hydrophilic,1,9 / A,water,2,9", (1, 2), 9, []),
        (f"{WIDE},drained_ha / A,NE,NE,NE", (nan, nan), nan, ["key_not_counted"]),
    ],
)
def test_other_areas(read, keys, table, gross, drained, warnings):
    activity = read(table)
    found = [*activity.areas.gross_ha[0], *activity.areas.drained_ha]
    assert found == pytest.approx([*gross, drained], nan_ok=True)
    assert keys(activity) == warnings


@pytest.mark.parametrize(
    "table",
    [
        f"{WIDE},hydrophilic_error_ha,water_error_ha / A,100,10,30,3",
        f"{WIDE},Hydrophilic uncertainty (%),Water error (km2) / A,100,10,±30,0.03",
        f"{WIDE},Uncertainty (%) / A,100,10,30",
        f"{WIDE},area_uncertainty / A,100,10,0.3",
        f"{WIDE},rewetted_error_ha / A,100,10,33",
        "site,Hydrophilic (ha),,Water (ha), / ,area,±,area,± / A,100,30,10,3",
        "site,class,area_ha,Error (ha) / A,hydrophilic,100,30 / A,water,10,3",
    ],
)
def test_stated_errors(read, table):
    areas = read(table).areas
    assert areas.gross_ha.tolist() == [[100, 10]]
    assert areas.errors_ha[0] == pytest.approx([30, 3])


def test_a_class_has_the_names_that_it_has_in_labels(read):
    areas = read("site,class,area_ha,Error (ha) / A,Sedge,100,30 / A,lake,10,3 / A,pine,5,").areas
    assert areas.hectares.tolist() == [[0, 0, 0, 5, 0, 100, 10]]
    assert areas.errors_ha.tolist() == [[30, 3]]


def test_an_unknown_class_is_refused_with_its_row(read):
    with pytest.raises(InputError, match="row 3, column 'class': 'skip' is not known"):
        read("site,class,area_ha / A,water,1 / A,skip,2")


def test_a_text_file_of_over_500_columns_is_read_as_far_as_that(read, keys):
    activity = read(f"{WIDE}{',note' * 600} / A,1734,2520{',x' * 600}")
    assert (last_hectares(activity), keys(activity)) == ([1734, 2520], ["too_wide"])


def test_a_name_is_one_site_however_its_accents_are_stored(read):
    activity = read("site,year,hydrophilic_ha,water_ha / Mo\u0308ss,2022,1,1 / Möss,2023,1,1")
    assert len(activity.sites) == 1


def test_the_cases(shared):
    folder = shared / "cases" / "tables"
    other = ("c_", "crt_", "f_", "factors_", "w_", "deep", "formula", "hidden", "merged_use")
    paths = [path for path in folder.iterdir() if not path.name.startswith(other)]
    totals = {path.name: round(account(path).total_t_co2e_per_yr) for path in paths}
    assert totals == dict.fromkeys(totals, -20_655) and len(totals) >= 16
    assert round(account(folder / "merged_use.xlsx").total_t_co2e_per_yr) == -128_201


@pytest.mark.parametrize("names", [("5", "6"), ("5.0", "06"), ("reed", "lake"), ("рогоз", "Вода")])
def test_a_stated_error_counts_however_its_class_is_written(tmp_path, names):
    def interval(reeds, water):
        path = tmp_path / "areas.csv"
        rows = f"A,{reeds},100,50\nA,{water},50,50\n"
        path.write_text(f"site,class,area_ha,area_error_percent\n{rows}", "utf-8")
        headline = account(path).summary["headline"]
        assert headline["interval_covers"] == ["factors", "areas"]
        return headline["interval_95"]

    assert interval(*names) == pytest.approx(interval("hydrophilic", "water"))
