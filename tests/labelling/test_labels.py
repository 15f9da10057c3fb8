import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.errors import InputError, OutputError
from peatwatch.labelling.edits import Answer, earlier_edits, record
from peatwatch.labelling.labels import LabelsCsv, StaleState, stamp_of
from peatwatch.labelling.points import LabellingPoint
from tests.support.labelling import save

WATER, GRASS = SIX_CLASSES.named("water"), SIX_CLASSES.named("grass")


def point(number, site="Болото", baseline_year=None):
    return LabellingPoint(
        f"{number:03}", site, -39.125, 55.625, SimpleNamespace(year=2023), baseline_year
    )


@pytest.fixture
def file(tmp_path):
    return LabelsCsv(tmp_path / "labels" / "a.csv")


def test_the_content_of_the_file(file):
    save(file, point(1, "=A1"), 2023, WATER)
    save(file, point(2, "a, b"), 2023, None)
    save(file, point(3, "c", 2018), 2018, GRASS)
    assert re.sub(r"\d{4}-\d\d-\d\dT[\d:.]{15}Z", "TIME", file.path.read_text("utf-8")) == (
        "point_id,site,longitude,latitude,year,baseline_year,class,baseline_class,status,"
        "answered_utc,format_version,doubt,baseline_doubt,repeat,since\n"
        "001,'=A1,-39.125,55.625,2023,,water,,labelled,TIME,3,,,,\n"
        '002,"a, b",-39.125,55.625,2023,,,,skipped,TIME,3,,,,\n'
        "003,c,-39.125,55.625,2023,2018,,grass,open,TIME,3,,,,\n"
    )
    assert LabelsCsv(file.path).read() == file.read()


def test_version_1_is_read_and_its_first_change_writes_the_newest(file):
    header = "point_id,site,longitude,latitude,year,baseline_year,class,baseline_class,status,"
    row = "001,a,-39.125,55.625,2023,2018,water,grass,labelled,2024-01-02T03:04:05Z,"
    file.path.parent.mkdir()
    file.path.write_text(f"{header}answered_utc,format_version\n{row}1\n", "utf-8")
    (old,) = file.read()
    assert (old.entries, old.is_unsure, old.is_repeat) == (["grass", "water"], False, False)
    save(file, point(2, "a"), 2023, GRASS)
    assert file.path.read_text("utf-8").splitlines()[1] == f"{row}3,,,,"


def test_an_unsure_label_a_repeat_and_a_later_year_are_told_apart(file):
    first = point(1, "a", 2018)
    save(file, first, 2018, GRASS, is_unsure=True)
    save(file, first, 2023, WATER)
    file.apply(save(file, point(2, "a"), 2023, WATER, is_unsure=True).reversed())
    save(file, point(2, "a"), 2023, GRASS)
    save(file, replace(first, is_repeat=True), 2018, WATER)
    save(file, replace(point(1, "a"), pixel=SimpleNamespace(year=2024)), 2024, GRASS)
    assert re.sub(r"\d{4}-\d\d-\d\dT[\d:.]{15}Z", "TIME", file.path.read_text("utf-8")) == (
        "point_id,site,longitude,latitude,year,baseline_year,class,baseline_class,status,"
        "answered_utc,format_version,doubt,baseline_doubt,repeat,since\n"
        "001,a,-39.125,55.625,2023,2018,water,grass,labelled,TIME,3,,yes,,\n"
        "002,a,-39.125,55.625,2023,,grass,,labelled,TIME,3,,,,\n"
        "001,a,-39.125,55.625,2023,2018,,water,open,TIME,3,,,yes,\n"
        "001,a,-39.125,55.625,2024,,grass,,labelled,TIME,3,,,,\n"
    )
    assert LabelsCsv(file.path).read() == file.read()


@pytest.mark.parametrize("encoding", ["cp1251", "utf-16", "utf-8-sig"])
def test_what_excel_saved_is_read_and_the_users_additions_stay(file, encoding):
    edits = [
        save(file, point(n, "Оршинский мох"), 2023, WATER if n < 3 else None) for n in (1, 2, 3)
    ]
    table = pd.read_csv(file.path).assign(Заметка=["видно с дороги", None, None])
    table.loc[2, "class"] = "Тростник"
    table[::-1].to_csv(file.path, sep=";", decimal=",", encoding=encoding, index=False)
    file.apply(edits[0].reversed())
    save(file, point(4, "Оршинский мох"), 2023, GRASS)
    after = pd.read_csv(file.path, keep_default_na=False).set_index("point_id")
    assert after["class"].to_dict() == {3: "Тростник", 2: "water", 1: "", 4: "grass"}
    assert after["status"].tolist() == ["labelled", "labelled", "open", "labelled"]
    assert after.loc[1, "Заметка"] == "видно с дороги"
    assert set(zip(after.site, after.longitude, strict=True)) == {("Оршинский мох", -39.125)}


def test_writers_at_the_same_moment_lose_nothing(file):
    def write(first):
        own = LabelsCsv(file.path)
        for number in range(first, 40, 4):
            save(own, point(number), 2023, WATER)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(4)))
    assert sorted(int(row.point_id) for row in file.read()) == list(range(40))


def test_a_label_is_never_replaced_or_undone_by_one_who_has_not_seen_it(file):
    first, other = save(file, point(1), 2023, WATER), LabelsCsv(file.path)
    for classes in ({2023: "grass"}, {2023: "water"}, {}):
        with pytest.raises(StaleState):
            record(other, point(1), Answer(classes), stamp_of([]))
    other.apply(first.reversed())
    save(other, point(1), 2023, WATER)
    with pytest.raises(StaleState):
        file.apply(first.reversed())
    assert [row.cover for row in file.read()] == ["water"]


def test_an_earlier_session_is_undone_one_answer_at_a_time(file):
    change = replace(point(1, baseline_year=2018), between=(2021,))
    save(file, change, 2018, GRASS)
    record(file, change, Answer({2021: "water", 2023: "grass"}), stamp_of(file.read()))
    save(file, point(2), 2023, None)
    left = []
    for edit in reversed(earlier_edits(file.read(), file.read())):
        file.apply(edit.reversed())
        left.append([(each.year, each.entries) for each in LabelsCsv(file.path).read()])
    assert left == [[(2023, ["grass", "grass"]), (2021, ["water"])], [(2023, ["grass"])], []]


def test_a_row_that_the_user_doubled_is_not_lost(file):
    save(file, point(1), 2023, WATER)
    text = file.path.read_text("utf-8")
    file.path.write_text(text + text.splitlines()[1].replace("water", "grass") + "\n", "utf-8")
    save(file, replace(point(1), pixel=SimpleNamespace(year=2024)), 2024, WATER)
    assert [row.cover for row in file.read()] == ["water", "grass", "water"]


def test_a_failed_write_leaves_the_file_whole(file, monkeypatch):
    save(file, point(1), 2023, WATER)
    before = file.path.read_bytes()

    def open_in_excel(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "replace", open_in_excel)
    with pytest.raises(OutputError, match="Close it if it is open"):
        save(file, point(2), 2023, GRASS)
    assert (file.path.read_bytes(), len(file.read())) == (before, 1)
    assert not list(file.path.parent.glob("*.partial"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("longitude,latitude,class,format_version\n39,55,6,4\n", "newer Peatwatch"),
        ("longitude,latitude,class\n39,north,6\n", "row 2, column 'latitude'"),
        ("longitude,latitude,class,,note\n39,55,6,mine,\n", "'mine' has no heading"),
        ("longitude,latitude,class,doubt\n39,55,6,a little\n", "write yes or nothing"),
        ("name,area\nbog,5\n", "has no column"),
    ],
)
def test_a_file_that_cannot_be_kept_whole_is_not_touched(file, text, message):
    file.path.parent.mkdir()
    file.path.write_text(text, "utf-8")
    with pytest.raises(InputError, match=message):
        save(file, point(1), 2023, WATER)
    assert file.path.read_text("utf-8") == text
