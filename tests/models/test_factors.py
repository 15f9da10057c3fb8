"""Each default, as the models use it, against the text of its source."""

import csv
import re

import pytest

from peatwatch.models.factors import factor, find_factor, side_model_factors
from peatwatch.models.reservoir import reservoir_emissions
from peatwatch.models.wetlands import TYPES, zone_at

COLUMNS = ("bog", "fen", "marsh", "swamp", "floodplain", "shallow_lake")
ZONES = {
    "arctic": "Арктическая",
    "boreal": "Северная",
    "temperate": "Умеренная",
    "tropical": "Тропическая",
}


def source(shared, name):
    return (shared / "sources" / f"{name}.ru.txt").read_text("utf-8")


def numbers(pattern, text):
    """The groups of a pattern, in a text whose lines are joined."""
    found = re.search(pattern, " ".join(text.split()))
    return [float(group.replace(",", ".").replace(" ", "")) for group in found.groups()]


@pytest.mark.parametrize("zone", ZONES)
def test_wetland_fluxes_and_zones(shared, zone):
    text = source(shared, "emep-eea-wetlands")
    # One space parts the cells, so an empty cell keeps its place.
    cells = re.search(rf"^{ZONES[zone]} (.*)$", text, re.M)[1].split(" ")[:6]
    found = [find_factor("wetland_ch4", kind, zone) for kind in COLUMNS]
    assert [f"{each.value:g}" if each else "" for each in found] == cells
    start, end = numbers(rf"{ZONES[zone].lower()}: (\d+)– ?(\d+)", text)
    assert {zone_at(start), zone_at(end - 0.001), zone_at(-start)} == {zone}


def test_sulphur_and_snap_codes(shared):
    text = source(shared, "emep-eea-wetlands")
    assert numbers(r"выбросов ([\d,]+) г S", text) == [factor("salt_marsh_sulphur").value]
    order = ("marsh", "drained_marsh", "bog", "fen", "swamp", "floodplain", "shallow_lake")
    assert [TYPES[kind][0] for kind in order] == re.findall(r"110\d{3}", text)[:7]


def test_seepage_factors(shared):
    text = source(shared, "emep-eea-geological-seepage")
    levels = {
        "1": r"(\d+) % находятся в диапазоне 1 уровня \(в среднем (\d+)",
        "2": r"на 2 уровень приходится примерно (\d+) %[^(]*\(в среднем ([\d,]+)",
        "3": r"около (\d+) % измеренных осадочных зон \(в среднем ([\d,]+)",
    }
    for level, pattern in levels.items():
        percent, flux = numbers(pattern, text)
        assert factor("microseepage_share", level).value == percent / 100
        assert factor("microseepage_ch4", level).value == flux
    mud, soil = factor("mud_volcano_ch4"), factor("geothermal_soil_ch4")
    assert numbers(r"составляет от (\d+) до (\d \d+) т км", text) == [mud.low, mud.high]
    assert numbers(r"почвы составляет обычно порядка (\d+)–(\d+)", text) == [soil.low, soil.high]
    (percent,) = numbers(r"выброса может составлять порядка 10–(\d+) %", text)
    assert factor("microseepage_ch4", "1").high == 210 * (1 + percent / 100)


@pytest.mark.parametrize(
    ("climate", "label"),
    [
        ("polar_boreal_wet", "ая влажная"),
        ("cold_temperate_moist", "холодный, увлажненный"),
        ("warm_temperate_moist", "теплый, увлажненный"),
        ("warm_temperate_dry", "теплый, сухой"),
        ("tropical_wet", "Тропический, влажный"),
        ("tropical_dry", "Тропический, сухой"),
    ],
)
def test_table_3a2(shared, table, climate, label):
    text = source(shared, "ipcc-2006-appendix-3-flooded-land")
    printed = numbers(label + r" ([\d,]+) ((?:- )?[\d,]+) ([\d,]+)", text)
    ch4 = reservoir_emissions(
        table(area_ha=1000, ice_free_days=1, climate=climate), method=2006
    ).ch4
    assert [ch4.value, *ch4.bounds] == pytest.approx(printed)


def test_the_tables_of_the_2019_refinement(shared, table):
    with (shared / "ipcc/factors.csv").open(encoding="utf-8") as file:
        published = [row for row in csv.DictReader(file) if row["table"].startswith("R2019")]
    assert len(published) == 33
    types = {"saline_pond": "saline_pond", "canal_or_ditch": "ditch"}
    for row in published:
        number = row["table"].removeprefix("R2019 ")
        inputs = {
            "7.9": {"age_years": 21},
            "7.11": {"trophic_state": row["nutrient"]},
            "eq 7.11": {"chlorophyll_a_ug_l": 5},
            "7.12": {"type": types.get(row["land_use"], "pond")},
            "7.14": {"soil_carbon_t_ha": 100},
        }.get(number, {})
        climate = row["climate"].replace("any", "boreal")
        result = reservoir_emissions(
            table({"area_ha": 9, "age_years": 1, "climate": climate} | inputs)
        )
        cited = number.replace("eq", "Equation") if "eq" in number else f"Table {number}"
        (used,) = [each for each in result.factors if each.source.endswith(cited)]
        expected = [float(row[key]) if row[key] else None for key in ("value", "low", "high")]
        assert [used.value, used.low, used.high] == expected


def test_every_default_is_listed_once_with_its_unit_and_source():
    listed = side_model_factors()
    assert len({each.name for each in listed}) == len(listed) == 19 + 1 + 7 + 2
    assert all(each.unit and "EMEP/EEA" in each.source for each in listed)
    assert all(each.low < each.value < each.high for each in listed if each.interval_kind)
