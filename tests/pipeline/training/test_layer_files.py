import numpy as np
import pytest

from peatwatch.classify.model import load_model
from peatwatch.classify.user_layers import find_layers, with_layers
from peatwatch.errors import InputError
from peatwatch.pipeline.training import train_model
from tests.support.stripes import write_layer, write_points

# The reed stripe is reed only where it is low, in the south.
LABELS = [(905, y, "reed" if y < 1500 else "grass", 2024) for y in range(205, 2900, 100)]
ONE_BLOCK = {"block_m": 1_000_000}


def height_m(_, north):
    return np.where(north > 2750, -9999, np.where(north < 1500, 120, 123))


def test_a_layer_parts_classes_that_the_imagery_cannot(run, tmp_path):
    layer = write_layer(tmp_path / "height.tif", height_m)
    points = write_points(tmp_path / "a.csv", LABELS)
    found = train_model(
        points, out=tmp_path / "m.npz", layer_file=[layer, layer], run=run, **ONE_BLOCK
    )
    assert "height.tif has no value at some labels: 1 " in str(found.notices[0])

    model, site = load_model(tmp_path / "m.npz"), run.site_list[0]
    assert [layer["name"] for layer in model.describe()["layers"]] == ["height.tif"]
    spectra = with_layers(run.spectra(site, 2024, site.grid), model, site.grid)
    codes, _ = model.predict({part: rows.reshape(len(rows), -1) for part, rows in spectra.items()})
    codes = codes.reshape(site.grid.shape)
    assert (codes[200, 90], codes[100, 90]) == (5, 2)
    assert codes[[200, 100, 5], 110].tolist() == [6, 6, 6], "water, also beyond the layer"
    with pytest.raises(InputError, match=r"trained with height\.tif"):
        model.predict({"summer": spectra["summer"][:, 0]})

    (tmp_path / "moved").mkdir()
    moved = layer.rename(tmp_path / "moved/height.tif")
    with pytest.raises(InputError, match=r"height\.tif, and it is no longer at .*--layer-file"):
        find_layers(model)
    assert find_layers(model, [moved]) == find_layers(model, near=[moved.parent]) == (moved,)
    write_layer(layer, lambda *at: height_m(*at) + 1)
    with pytest.raises(InputError, match="has changed since"):
        find_layers(model)
    with pytest.raises(InputError, match="not a layer that the model was trained with"):
        find_layers(model, [layer])


@pytest.mark.parametrize(
    ("value_at", "message"),
    [
        (lambda _, north: np.where(north < 700, north, np.nan), "no value at 22 of the 27 labels"),
        (lambda _, north: [north, 0 * north + 7], "Band 2 of .* is 7 at every label"),
    ],
)
def test_a_layer_that_can_teach_nothing_is_refused(run, tmp_path, value_at, message):
    layer = write_layer(tmp_path / "a.tif", value_at, crs=32637, cell=10)
    points = write_points(tmp_path / "a.csv", LABELS)
    with pytest.raises(InputError, match=message):
        train_model(points, out=tmp_path / "m.npz", layer_file=layer, run=run, **ONE_BLOCK)
    assert not (tmp_path / "m.npz").exists()
