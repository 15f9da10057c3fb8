import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from peatwatch.classify import model_file
from peatwatch.classify.estimators import Forest
from peatwatch.classify.model import STARTER, load_model
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.errors import InputError
from tests.support.releases import FIRST, unpack
from tests.support.spectra import CONIFER_SNOW, OPEN_SNOW, SUMMER, columns

CONTENT = STARTER.read_bytes()


def rewritten(path, metadata=(), arrays=()):
    stored, stored_arrays = model_file.unpack(CONTENT, STARTER)
    merged = {**stored_arrays, **dict(arrays)}
    kept = {name: array for name, array in merged.items() if array is not None}
    path.write_bytes(model_file.pack(stored | dict(metadata), kept))
    return path


def with_member(path, name, content, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(STARTER) as source, zipfile.ZipFile(path, "w", compression) as target:
        for member in source.namelist():
            target.writestr(member, content if member == name else source.read(member))
    return path


def test_a_loaded_model_writes_the_same_bytes():
    assert load_model().to_bytes() == CONTENT


def test_a_newer_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"version 4.*Install a newer"):
        load_model(rewritten(tmp_path / "m.npz", {"format_version": 4}))


@pytest.mark.parametrize(
    ("metadata", "arrays", "cause"),
    [
        ({"estimator": "svm"}, {}, "estimator is not valid"),
        ({"validation": {"method": 1}}, {}, "validation is not valid"),
        ({"filled_classes": ["<b>"]}, {}, "unknown class"),
        ({"learned_seasons": ["snow"] * 60}, {}, "season twice"),
        ({"learned_seasons": ["snow"]}, {}, "do not fit"),
        ({"format_version": 1, "learned_seasons": []}, {}, "lacks 'layer0'"),
        ({"legend": [{"code": 1}]}, {}, "legend is not valid"),
        ({"legend": SIX_CLASSES.to_record()[:4]}, {}, "a dry class and a wet one"),
        ({"legend": SIX_CLASSES.to_record()[::-1]}, {}, "validation is of other classes"),
        ({"legend": SIX_CLASSES.to_record()[1:], "validation": None}, {}, "snow rule needs"),
        ({"name": "<b>"}, {}, "name is not valid"),
        ({"layers": [{"name": "a.tif"}]}, {}, "layers is not valid"),
        ({}, {"joint/layer1": None}, "lacks 'layer1'"),
        ({}, {"joint/layer1": np.zeros((16, 5), "f4")}, "do not fit"),
        ({}, {"joint/layer2": np.zeros((7, 13), "f4")}, "its 6 classes"),
        ({}, {"joint/layer2": np.full((6, 13), np.nan, "f4")}, "not numbers"),
        ({}, {"joint/layer2": np.full((6, 13), 1e38, "f4")}, "too large"),
        ({}, {"points/latitude": np.zeros(3)}, "cut short"),
    ],
)
def test_parts_that_make_no_model_are_refused(tmp_path, metadata, arrays, cause):
    with pytest.raises(InputError, match=f"m.npz is not a Peatwatch model.*{cause}"):
        load_model(rewritten(tmp_path / "m.npz", metadata, arrays))


def test_a_pickled_array_is_refused(tmp_path):
    stream = io.BytesIO()
    np.save(stream, np.array([{"a": 1}], object))
    with pytest.raises(InputError, match="pickle"):
        load_model(with_member(tmp_path / "m.npz", "joint/layer0.npy", stream.getvalue()))


def test_an_array_that_claims_to_be_huge_is_refused(tmp_path):
    stream = io.BytesIO()
    header = {"descr": "<f4", "fortran_order": False, "shape": (10**7, 10**7)}
    np.lib.format.write_array_header_1_0(stream, header)
    with pytest.raises(InputError, match="damaged"):
        load_model(with_member(tmp_path / "m.npz", "joint/layer0.npy", stream.getvalue()))


def test_compressed_parts_are_refused_unread(tmp_path):
    with pytest.raises(InputError, match="compression"):
        load_model(with_member(tmp_path / "m.npz", "", b"", zipfile.ZIP_DEFLATED))


@pytest.mark.parametrize("content", [b"", b"class,x\n", CONTENT[:5000]], ids=len)
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "m.npz").write_bytes(content)
    assert not model_file.is_model_file(tmp_path / "m.npz")
    with pytest.raises(InputError, match="not a Peatwatch model"):
        load_model(tmp_path / "m.npz")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"no model file at .*absent"):
        load_model(tmp_path / "absent")


@example(position=330, flip=2, from_end=True)
@given(position=st.integers(0, len(CONTENT) - 1), flip=st.integers(1, 255), from_end=st.booleans())
def test_a_changed_byte_is_refused_or_harmless(tmp_path_factory, position, flip, from_end):
    damaged = bytearray(CONTENT)
    damaged[-position if from_end else position] ^= flip
    path = tmp_path_factory.getbasetemp() / "damaged.npz"
    path.write_bytes(damaged)
    try:
        outcome = load_model(path).to_bytes()
    except InputError as error:
        outcome = "damaged.npz" in str(error) and CONTENT
    assert outcome == CONTENT


def test_a_tree_may_not_point_outside_itself():
    stump = Forest(
        roots=np.array([0], np.int32),
        children=np.array([[1, 2], [1, 1], [2, 2]], np.int32),
        feature=np.zeros(3, np.int32),
        threshold=np.full(3, 0.5, np.float32),
        shares=np.eye(3, 6, dtype=np.float32),
    )
    loaded = Forest.from_arrays(stump.to_arrays(), 1, 6)
    assert loaded.probabilities(np.float32([[0.5, 0.6]])).argmax(axis=0).tolist() == [1, 2]
    with pytest.raises(ValueError, match="outside itself"):
        Forest.from_arrays(replace(stump, children=stump.children + 1).to_arrays(), 1, 6)


def test_format_1_is_applied_by_each_pixels_seasons_and_never_written(tmp_path):
    run = unpack(FIRST, tmp_path) / "run"
    model = load_model(run / "inputs/model.npz")
    assert model.describe() == json.loads((run / "summary.json").read_bytes())["model"]
    summer = columns(SUMMER[6], SUMMER[6], SUMMER[3], [np.nan] * 6)
    snow = columns(OPEN_SNOW, [np.nan] * 4, CONIFER_SNOW, OPEN_SNOW)
    assert model.predict({"summer": summer, "snow": snow})[0].tolist() == [6, 6, 3, 0]
    with pytest.raises(TypeError, match="format 1"):
        model.to_bytes()
