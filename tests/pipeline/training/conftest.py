from types import SimpleNamespace

import pytest
import shapely

from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.domain.site import Site
from peatwatch.imagery.grid import on_grid
from tests.support.stripes import in_degrees, stripes


@pytest.fixture
def run(tmp_path):
    """All that training reads of an opened run, for the striped site."""
    outline = in_degrees(shapely.box(0, 0, 1200, 3000).segmentize(100))
    return SimpleNamespace(
        site_list=[on_grid(Site("a", "a", geometry=outline, area_ha=360), 10)],
        years=[2020, 2024],
        legend=SIX_CLASSES,
        spectra=stripes,
        summary={"simulated": True},
        folder=tmp_path,
        model_path=tmp_path / "stored.npz",
    )
