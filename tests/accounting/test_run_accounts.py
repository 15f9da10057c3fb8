import json
import zipfile
from pathlib import Path

import pytest

from peatwatch import account, check_claim, crt_tables
from peatwatch.accounting.run_accounts import account_run
from peatwatch.domain.assumptions import parse_assumptions
from peatwatch.domain.legend import SIX_CLASSES, Legend, LegendClass
from peatwatch.runs.reader import StoredRun
from tests.support.stored import finish_run

RELEASES = Path(__file__).parents[2] / "fixtures" / "releases"
# t CO2-eq/ha/yr at AR4, by hand: the changes in carbon, in methane and in N2O.
N2O = -0.3 * 44 / 28 * 0.298
REEDS = (0.74 - 3.11) * 44 / 12 + (288 - 32.895) * 0.025 + N2O
WATER = (1.02 - 3.11) * 44 / 12 + (84.7 - 32.895) * 0.025 + N2O
SEVEN = Legend((*SIX_CLASSES.classes, LegendClass(7, "moss", "#00aa00", "rewetted")))
GAINS = {"hydrophilic": 20, "water": 10, "moss": 40}


@pytest.fixture
def run_of(tmp_path, write):
    """A run of sites of 100 ha, from ``{site: {year: {class: ha}}}``. The rest is grass.

    The baseline year is 2018. All wet land of a later year was grass then, and the reverse.
    """

    def run_of(sites, legend=SIX_CLASSES, lasting=(), attributes=None, **assumptions):
        areas = ["site,year,class,area_ha"]
        moves = ["site,year,from_class,to_class,area_ha"]
        for site, years in sites.items():
            for year, wet in years.items():
                grass_ha, before = 100 - sum(wet.values()), years[2018]
                areas += [f"{site},{year},{c},{ha}" for c, ha in {"grass": grass_ha, **wet}.items()]
                if year > 2018:
                    moves += [f"{site},{year},grass,{c},{ha}" for c, ha in wet.items()]
                    moves += [f"{site},{year},{c},grass,{ha}" for c, ha in before.items()]
                    moves += [f"{site},{year},grass,grass,{grass_ha - sum(before.values())}"]
        write(*areas, name="areas.csv")
        write(*moves, name="transitions.csv")
        if lasting:
            wet = ",".join(f"lasting_{name}_ha" for name in legend.wet_names)
            write(
                f"site,year,{wet},provisional_ha,reversed_ha,dried_ha", *lasting, name="lasting.csv"
            )
        manifest = {
            "settings": {"baseline_year": 2018, "resolution": 10.0}
            | parse_assumptions(**assumptions).model_dump(mode="json"),
            "years": list(years),
            "legend": legend.to_record(),
            "sites": [
                {
                    "name": s,
                    "folder": s,
                    "area_ha": 100.0,
                    "attributes": (attributes or {}).get(s, {}),
                }
                for s in sites
            ],
            "model": {"kind": "local", "checksum": "", "seasons": ["summer"]},
        }
        return StoredRun.open(finish_run(tmp_path, manifest))

    return run_of


def sample(legend, wet_ha, covariance_ha2):
    """The parts of an assessment of 2018 to 2020 that the accounts read."""
    wet = {**legend.area_keys(wet_ha), "covariance_ha2": covariance_ha2}
    return [{"year": 2020, "baseline_year": 2018, "wet": wet, "lasting": None, "sites": []}]


@pytest.mark.parametrize("release", sorted(path.name for path in RELEASES.iterdir()))
def test_the_run_of_a_release_gives_the_figures_that_it_stored(release, tmp_path):
    with zipfile.ZipFile(RELEASES / release / "project.zip") as archive:
        archive.extractall(tmp_path)
    stored = json.loads((tmp_path / "run" / "summary.json").read_bytes())
    run = StoredRun.open(tmp_path / "run")
    found = account_run(run, run.assessments).summary
    for key in ("total_t_co2e_per_yr", "interval_95"):
        assert found[key] == pytest.approx(stored[key], rel=1e-9)
    for key in ("t_co2e", "interval_95"):
        assert found["cumulative"][key] == pytest.approx(stored["cumulative"][key], rel=1e-9)


def test_a_year_before_the_baseline_has_only_a_gross_figure(run_of):
    years = {2015: {"hydrophilic": 70}, 2018: {"hydrophilic": 10}, 2020: {"hydrophilic": 30}}
    summary = run_of({"a": years}, rewetting_year=2019, avoided_fire_ha=1).summary
    early = summary["years"][0]
    assert (early["gross"]["t_co2e_per_yr"], early["net"]) == (pytest.approx(70 * REEDS), None)
    assert summary["total_t_co2e_per_yr"] == pytest.approx(20 * REEDS)
    assert summary["cumulative"]["t_co2e"] == pytest.approx(20 * REEDS)
    assert "figure.before_works" not in [notice["key"] for notice in summary["notices"]]


def test_a_year_before_the_baseline_is_never_the_headline(run_of):
    assert run_of({"a": {2015: {"water": 70}, 2018: {"water": 10}}}).summary["headline"] is None


def test_lasting_hectares_take_each_sites_assumptions(run_of):
    years = {2018: {}, 2019: {"hydrophilic": 10}, 2020: {"hydrophilic": 15}}
    run = run_of(
        dict.fromkeys("ab", years),
        lasting=["a,2020,10,0,5,0,0", "b,2020,1,0,14,0,0"],
        attributes={"b": {"prior_use": "grassland"}},
    )
    lasting = run.summary["lasting"]
    assert lasting["t_co2e_per_yr"] == pytest.approx(10 * REEDS + (9.913 - 29.180), abs=0.001)
    assert [(s["rewetted_ha"], s["provisional_ha"]) for s in lasting["sites"]] == [(10, 5), (1, 14)]


@pytest.mark.parametrize(
    ("adjusted_ha", "labelled", "lasting_ha"),
    [
        pytest.param(10, None, 7.5, id="both parts shrink alike"),
        pytest.param(26, None, 15, id="what only the sample found is provisional"),
        pytest.param(-4, None, -4, id="a loss"),
        pytest.param(12, (9, 3), 9, id="labelled"),
        pytest.param(10, (9, 3), 7, id="labelled, and 2 ha have dried"),
    ],
)
def test_lasting_and_provisional_add_up_to_an_adjusted_headline(
    run_of, adjusted_ha, labelled, lasting_ha
):
    years = {2018: {}, 2019: {"hydrophilic": 15}, 2020: {"hydrophilic": 20}}
    run = run_of({"a": years}, lasting=["a,2020,15,0,5,0,0"])
    (assessment,) = sample(SIX_CLASSES, [adjusted_ha, 0], [[25, 0], [0, 0]])
    assessment["lasting"] = labelled and (
        assessment["wet"]
        | SIX_CLASSES.area_keys([labelled[0], 0])
        | {"provisional_ha": labelled[1]}
    )
    lasting = account_run(run, [assessment]).lasting
    assert lasting["basis"] == "adjusted"
    assert lasting["rewetted_ha"] == pytest.approx(lasting_ha)
    assert lasting["provisional_ha"] == pytest.approx(adjusted_ha - lasting_ha)
    assert lasting["t_co2e_per_yr"] == pytest.approx(lasting_ha * REEDS)


def test_a_seventh_class_gets_the_tonnes_of_rewetted_soil(run_of):
    years = {2018: {}, 2019: {name: ha / 2 for name, ha in GAINS.items()}, 2020: GAINS}
    run = run_of({"a": years}, SEVEN, lasting=["a,2020,2,1,4,63,0,0"])
    result, tonnes = account(run.folder), 60 * REEDS + 10 * WATER
    headline = result.summary["headline"]
    assert (headline["moss_ha"], headline["rewetted_ha"]) == (40, 70)
    assert headline["t_co2e_per_yr"] == pytest.approx(tonnes)
    assert result.summary["cumulative"]["t_co2e"] == pytest.approx((0.5 + 1) * tonnes)
    of_moss = [r["t_co2e_per_yr"] for r in result.summary["pathways"] if r["class"] == "moss"]
    by_class = result.emissions().query("year == 2020").groupby("class")["net_t_co2e_per_yr"].sum()
    assert [sum(of_moss), by_class["moss"]] == pytest.approx([40 * REEDS] * 2)
    lasting = run.summary["lasting"]
    assert (lasting["moss_ha"], lasting["t_co2e_per_yr"]) == (4, pytest.approx(tonnes / 10))


def test_a_class_is_accounted_as_its_legend_says_whatever_its_name(run_of):
    swapped = {"hydrophilic": "flooded", "water": "rewetted"}
    legend = Legend.from_record(
        each | {"accounted_as": swapped.get(each["name"], "dry")}
        for each in SIX_CLASSES.to_record()
    )
    summary = run_of({"a": {2018: {}, 2020: {"hydrophilic": 20, "water": 10}}}, legend).summary
    assert summary["total_t_co2e_per_yr"] == pytest.approx(20 * WATER + 10 * REEDS)


def test_the_interval_of_three_wet_classes_follows_their_covariance(run_of, write):
    """With these exact factors, rewetted soil gives -11 t/ha and flooded land -5.5 t/ha."""
    zero = ["drained_doc", "drained_ch4_land", "drained_ch4_ditch", "drained_n2o"]
    zero += ["rewetted_co2", "rewetted_doc", "rewetted_ch4", "flooded_ch4_young"]
    rows = [f"{name},0,kg {'N' if 'n2o' in name else 'C'}/ha/yr,A" for name in zero]
    rows += ["drained_co2,3,t C/ha/yr,A", "flooded_co2,1.5,t C/ha/yr,A"]
    write("quantity,value,unit,source", *rows, name="own.csv")
    run = run_of({site: {2018: {}, 2020: GAINS} for site in "ab"}, SEVEN, factors="own.csv")
    covariance_ha2 = [[100, -20, 30], [-20, 64, 10], [30, 10, 36]]
    summary = account_run(run, sample(SEVEN, [30, 20, 90], covariance_ha2)).summary
    tonnes = -11 * (30 + 90) - 5.5 * 20
    variance = 11**2 * (100 + 36 + 2 * 30) + 5.5**2 * 64 + 2 * 11 * 5.5 * (-20 + 10)
    margins = [-1.96 * variance**0.5, 1.96 * variance**0.5]
    assert summary["total_t_co2e_per_yr"] == pytest.approx(tonnes)
    assert [end - tonnes for end in summary["interval_95"]] == pytest.approx(margins, rel=0.02)
    summed = [end / 1.5 - tonnes for end in summary["cumulative"]["interval_95"]]
    assert summed == pytest.approx(margins, rel=0.02)


def test_a_seventh_class_is_reported_as_rewetted_organic_soil(run_of):
    tables = crt_tables(run_of({"a": {2018: {}, 2020: GAINS}}, SEVEN).folder, year=2020)
    (totals,) = tables.years
    assert (totals["hydrophilic_ha"], totals["water_ha"], totals["moss_ha"]) == (20, 10, 40)
    assert totals["co2_kt"] == pytest.approx((60 * 0.74 + 10 * 1.02) * 44 / 12 / 1000)
    (soil,) = (row for row in tables.table_4ii if str(row["subdivision"]).startswith("Rewetted"))
    assert (soil["area_kha"], soil["ch4_kt"]) == pytest.approx((0.06, 60 * 288 / 1e6))


def test_land_keeps_its_age_between_classes_that_are_accounted_alike(run_of):
    years = {2018: {"hydrophilic": 30}, 2020: {"hydrophilic": 10, "moss": 25}}
    tables = crt_tables(run_of({"a": years}, SEVEN).folder, year=2020, areas="gross")
    assert {row["wet_since"]: row["area_ha"] for row in tables.sites} == pytest.approx(
        {2018: 30, 2020: 5}
    )


def test_a_claims_vegetation_stands_for_all_rewetted_soil(run_of, write):
    run = run_of({"a": {2018: {}, 2020: GAINS}}, SEVEN)
    tonnes = 60 * REEDS + 10 * WATER
    claim = write("hydrophilic_ha,water_ha,t_co2e_per_yr", f"60,10,{tonnes:.0f}")
    result = check_claim(claim, run.folder)
    assert [finding.found for finding in result.findings] == pytest.approx([60, 10, tonnes])
    assert result.verdict == "supported"
