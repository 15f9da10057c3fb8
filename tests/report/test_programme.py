"""The report of a simulated programme: own baselines, a sample, controls, a fire, editions."""

import csv
import html
import re
from collections import Counter

import openpyxl
import pytest

import peatwatch
from peatwatch.messages import Notice, some_of
from peatwatch.report.findings import Findings
from peatwatch.report.site_sections import site_warnings
from peatwatch.runs.publishable import publishable
from tests.report.pages import changed, numbers, rewritten, rows_of, source_of, words

HA, TONNES = 0.0501, 0.501  # half of the last digit that is shown


def table(folder, name, **where):
    with (folder / name).open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    return [row for row in rows if all(row[key] == str(value) for key, value in where.items())]


def total(rows, column):
    cells = [float(row[column]) for row in rows if row[column]]
    return sum(cells) if cells else None


def mapped(folder, year, **site):
    """The net hectares from transitions.csv, and the net tonnes from emissions.csv."""
    moves = table(folder, "transitions.csv", year=year, **site)
    seen = [row for row in moves if "not_observed" not in (row["from_class"], row["to_class"])]
    if not total(seen, "area_ha"):
        return [None, None]
    wet = "water", "hydrophilic"
    gains = (
        float(r["area_ha"]) * ((r["to_class"] in wet) - (r["from_class"] in wet)) for r in seen
    )
    tonnes = total(table(folder, "emissions.csv", year=year, **site), "net_t_co2e_per_yr")
    return [pytest.approx(sum(gains), abs=HA), pytest.approx(tonnes, abs=TONNES)]


def adjusted(folder, is_net=True, **site):
    rows = table(folder, "adjusted_sites.csv", year=2023, **site)
    rows = [row for row in rows if bool(row["baseline_year"]) == is_net]
    return [
        pytest.approx(total(rows, "adjusted_ha"), abs=HA),
        pytest.approx(total(rows, "t_co2e_per_yr"), abs=TONNES),
    ]


def unseen_ha(folder, **site):
    moves = table(folder, "transitions.csv", year=2023, **site)
    unseen = [row for row in moves if "not_observed" in (row["from_class"], row["to_class"])]
    return pytest.approx(total(unseen, "area_ha") or 0, abs=HA)


def area_ha(folder, **site):
    return pytest.approx(total(table(folder, "areas.csv", year=2023, **site), "area_ha"), abs=HA)


def test_every_figure_of_the_first_screen_equals_the_files(programme):
    """No CSV file has the intervals of totals or the cumulative total; summary.json has."""
    folder, summary, source = programme.folder, programme.summary, source_of(programme)
    hectares, tonnes = adjusted(folder)

    def shown(part, end="</dd>"):
        return numbers(words(source, part, end))

    def near(*values, within=TONNES):
        return [pytest.approx(value, abs=within) for value in values]

    [sample] = [each for each in summary["assessments"] if each["baseline_year"]]
    bounds = near(*sample["wet"]["rewetted"]["interval_95"], within=HA)
    assert shown('class="facts"', "·") == [area_ha(folder)]
    assert shown('id="area"', '<div class="zero"') == [hectares, *bounds]
    assert shown('id="emissions"', "</p>") == [tonnes, *near(*summary["interval_95"])]
    assert [-n if n > 0 and i else n for i, n in enumerate(shown('class="lead"', "</p>"))] == [
        hectares,
        tonnes,
    ]
    points = [row for row in table(folder, "assessed_points.csv") if row["baseline_year"]]
    assert shown('id="trust"', "</p>") == [len(points)]
    assert sum(shown('id="behind"')) == pytest.approx(hectares.expected, abs=2 * HA)
    assert shown('id="mapped"') == mapped(folder, 2023)
    assert shown('id="gross"') == adjusted(folder, is_net=False)
    left_out_ha, percent = shown('id="left-out"')
    assert left_out_ha == unseen_ha(folder)
    assert percent == round(100 * unseen_ha(folder).expected / area_ha(folder).expected)

    lasting_ha, *lasting_t, provisional_ha, reversed_ha = shown('id="held"')
    assert lasting_ha + provisional_ha == pytest.approx(hectares.expected, abs=2 * HA)
    assert lasting_t == near(
        summary["lasting"]["t_co2e_per_yr"], *summary["lasting"]["interval_95"]
    )
    assert [reversed_ha] == near(total(table(folder, "lasting.csv"), "reversed_ha"), within=HA)
    series = summary["cumulative"]
    assert shown('id="cumulative"') == near(series["t_co2e"], *series["interval_95"])

    assert shown('id="replaces"', "</p>") == [
        *(*mapped(folder / "editions/2", 2023), 2),
        *(1, *mapped(folder / "editions/1", 2022), *mapped(folder, 2022)),
    ]
    assert "For 2022, edition 1 stated" in words(source, 'id="replaces"', "</p>")


def test_every_figure_of_the_table_of_sites_equals_the_files(programme):
    folder, (*rows, whole) = programme.folder, rows_of(source_of(programme), "site-table")
    statuses = table(folder, "site_status.csv")
    assert [row[1] for row in rows] == [row["site"] for row in statuses]
    for (_, name, status, group, baseline, *cells), stated in zip(rows, statuses, strict=True):
        assert status.lower().startswith(stated["status"].replace("_", " "))
        assert group == stated["district"]
        assert baseline == table(folder, "transitions.csv", site=name)[0]["baseline_year"]
        assert [next(iter(numbers(cell)), None) for cell in cells] == [
            *(area_ha(folder, site=name), unseen_ha(folder, site=name)),
            *(*mapped(folder, 2023, site=name), *adjusted(folder, site=name)),
        ]
    sums = [area_ha(folder), unseen_ha(folder), *mapped(folder, 2023), *adjusted(folder)]
    assert numbers(" ".join(whole)) == sums


def test_the_groups_equal_their_file_and_add_up_to_the_headline(programme):
    *rows, whole = rows_of(source_of(programme), "groups")
    stated = table(programme.folder, "groups.csv")
    columns = "sites", "sites_to_visit", "area_ha", "rewetted_ha", "t_co2e_per_yr"
    for row, own in zip([*rows, whole], [*([each] for each in stated), stated], strict=True):
        limits = zip(columns, (0, 0, HA, HA, TONNES), strict=True)
        assert numbers(" ".join(row[1:])) == [
            pytest.approx(total(own, c), abs=d) for c, d in limits
        ]


def test_the_sites_to_visit_come_with_their_reason_and_place(programme):
    shown = words(source_of(programme), 'id="visits"')
    assert re.findall(r"Burnt|Drying|No response", shown) == ["Burnt", "Drying", "No response"]
    for row in table(programme.folder, "site_status.csv"):
        place = f"{float(row['latitude']):.5f}, {float(row['longitude']):.5f}"
        assert (f"{row['reason']} {place}" in shown) == (row["needs_visit"] == "True")
    book = openpyxl.load_workbook(programme.folder / "results.xlsx")
    assert Counter(row[2] for row in book["Status"].values)["yes"] == 3
    assert [row[3] for row in book["Groups"].values] == ["Sites", 2, 2, 3]


def test_a_site_holds_its_own_fire_loss_warnings_and_adjusted_figure(programme):
    folder, source = programme.folder, source_of(programme)
    sound, failed, burnt = (words(source, f'id="site-{n}"', "</details>") for n in (1, 2, 3))
    names = list(programme.listed_sites)
    burnt_ha = total(table(folder, "fires.csv", site=names[2]), "likely_burnt_ha")
    lost_ha = total(table(folder, "lasting.csv", site=names[1]), "reversed_ha")
    assert f"Likely burnt in 2023 {burnt_ha:.1f}" in burnt and "emissions of the fire" in burnt
    assert f"is dry again {lost_ha:.1f}" in failed and "has dried again" in failed
    assert not re.search("burnt|fire|Lost|dried again", sound)
    own = re.search(r": (\S+) ha rewetted .* Error-adjusted change: (\S+) t", sound)
    assert numbers(" ".join(own.groups())) == adjusted(folder, site=names[0])
    assert "Against control sites" in sound


def test_a_site_that_the_latest_year_did_not_see_has_no_lasting_figure_and_no_loss(programme):
    clouded = words(source_of(programme), 'id="site-5"', "</details>")
    assert "Rewetted area, net —" in clouded and not re.search("[Ll]asting|Lost", clouded)
    book = openpyxl.load_workbook(programme.folder / "results.xlsx")
    *rows, whole, _ = list(book["Lasting change"].values)[1:]
    assert set(rows[4][2:]) == {None}
    assert [sum(row[n] or 0 for row in rows) for n in range(2, 7)] == pytest.approx(whole[2:7])


def test_a_warning_reaches_every_site_that_it_is_about(programme):
    names = list(programme.listed_sites)
    notice = Notice("monitor.no_snow", {"year": "2021", "sites": some_of(names[1:])})
    assert names[-1] not in notice.text()
    found = site_warnings(Findings(changed(programme, notices=[notice.to_dict()])))
    words = "2021: no snow imagery to tell forest from open land."
    assert [words in found[name] for name in names] == [False, *[True] * 6]


@pytest.mark.parametrize(
    ("points", "level"), [(20, "not sufficient"), (300, "Checked by a sample")]
)
def test_a_small_sample_does_not_look_like_a_large_one(programme, tmp_path, points, level):
    samples = [a | {"points": points, "notices": []} for a in programme.summary["assessments"]]
    verdict = publishable(programme.summary["headline"], "local", False, samples)
    source = rewritten(programme, tmp_path, assessments=samples, publishable=verdict)
    shown = words(source, 'id="verdict"', "</div>")
    assert f"{level} · Reference points: {points}" in shown
    assert ("may be quoted" in shown) == ('class="final"' in source) == (points == 300)
    assert ("Checked by a sample" in source) == (points == 300)


@pytest.mark.parametrize("language", ["en", "ru"])
def test_no_raw_key_no_backtick_and_no_english_in_russian(programme, tmp_path, language):
    about = {"map": "2023", "least": 9, "strata": "stayed_dry_unsure, near_wet_2 (+3)"}
    notices = [
        Notice("sampling.few_points", about),
        Notice(
            "editions.choice", {"name": "prior_use", "before": "peat_extraction", "after": "sago"}
        ),
        Notice("editions.factor_values", {"names": "drained_co2 (peat_extraction boreal)"}),
        Notice("figure.setting_changed", {"name": "max_cloud", "before": "none", "after": "60"}),
        Notice("figure.old_water"),
    ]
    stored = [*programme.summary["notices"], *(notice.to_dict() for notice in notices)]
    source = rewritten(programme, tmp_path, language=language, notices=stored)
    assert "<code>peatwatch crt</code>" in source
    body = re.sub(r"(?s)<code>.*?</code>|<script>.*</script>", "", source.split("</head>")[1])
    labels = re.findall(r'(?:alt|aria-label|placeholder|data-s\w+)="([^"]*)"', body)
    text = html.unescape(" ".join([re.sub(r"<[^>]*>", " ", body), *labels]))
    text = re.sub(r"\w+\.(csv|json|geojson|npz)\b|S2A_\w+|change_\d+_\d+", "", text)
    assert re.findall(r"\S*[`_]\S*", text) == []
    if language == "ru":
        names = " ".join([*programme.listed_sites, "district Peatwatch Stehman Olofsson"])
        assert set(re.findall("[a-z]{3,}", text)) <= set(re.findall("[a-z]{3,}", names))


def test_each_site_is_shown_from_its_own_baseline(programme):
    source = source_of(programme)
    assert "between each site's baseline year and 2023" in words(source)
    for number, years in ((1, ["2019", "2021", "2022", "2023"]), (7, ["2021", "2022", "2023"])):
        section = source.split(f'id="site-{number}"')[1].split("</details>")[0]
        assert re.findall(r"<b>(\d+)</b>", section) == [years[0], "2023", *years]
        assert f"As mapped, {years[0]}–2023" in section


def test_the_run_verifies(programme):
    assert peatwatch.verify_run(programme.folder).verdict == "verified"
