"""Simulated samples of a map that errs at one kind of site: its tonnes, and their intervals."""

import numpy as np
import pytest

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.crt.series import Series
from peatwatch.accounting.rewetting import Method
from peatwatch.domain.legend import SIX_CLASSES, LandCover
from peatwatch.imagery.grid import outline_of, subgrid
from peatwatch.imagery.run import open_run
from peatwatch.sampling.accuracy import figures, further_figures
from peatwatch.sampling.sampled_map import choose_map, class_name
from tests.support.ground import PIXEL_HA
from tests.support.references import array_run, grid_of

SAMPLES, SHAPE = 100, (60, 120)
POINTS = {"stayed_dry": 200, "dry_to_hydrophilic": 60, "dry_to_water": 40}


@pytest.mark.parametrize(("sites", "missed"), [(2, 0.8), (40, 0.5)])
def test_a_correction_takes_its_own_sites_factors_and_the_interval_covers(tmp_path, sites, missed):
    """Every other site was cropland, where the map misses a share of the new reed."""
    random, width = np.random.default_rng(sites), SHAPE[1] // sites
    site = np.broadcast_to(np.arange(SHAPE[1]) // width, SHAPE)
    covers = [LandCover.GRASS, LandCover.HYDROPHILIC, LandCover.WATER]
    truth = random.choice(covers, SHAPE, p=[0.5, 0.4, 0.1]).astype(np.uint8)
    is_missed = random.random(SHAPE) < np.where(site % 2, missed, 0) + 0.05
    mapped = np.where(is_missed & (truth == covers[1]), covers[0], truth).astype(np.uint8)
    strips = (subgrid(grid_of(truth), 0, n * width, SHAPE[0], width) for n in range(sites))
    outlines = {f"{n:02}": outline_of(strip) for n, strip in enumerate(strips)}
    uses = {name: {"prior_use": "cropland"} for name in list(outlines)[1::2]}
    maps = {2018: np.full_like(truth, covers[0]), 2023: mapped}
    run = open_run(array_run(tmp_path, maps, outlines, attributes=uses))
    sampled, method = choose_map(run, None, None), Method.of(run.assumptions)
    rates = np.array([method.site_rates(s.assumptions, run.legend) for s in run.site_list])
    true_t = PIXEL_HA * sum(rates[site[truth == c], i].sum() for i, c in enumerate(covers[1:]))
    strata = {name: sampled.mapped_ha[name] for name in POINTS}

    def point(pixel):
        seen, found = (SIX_CLASSES.of_code(each.flat[pixel]).name for each in (truth, mapped))
        stratum = class_name(found, "grass", SIX_CLASSES)
        labels = {"class": seen, "baseline_class": "grass"}
        return {
            "site": f"{site.flat[pixel]:02}",
            "stratum": stratum,
            "map_class": stratum,
            **labels,
        }

    errors, sds = [], []
    for _ in range(SAMPLES):
        drawn = zip(covers, POINTS.values(), strict=True)
        points = [point(p) for c, n in drawn for p in random.choice(np.flatnonzero(mapped == c), n)]
        record = {"year": 2023, "baseline_year": 2018, **figures(sampled, strata, points)}
        record |= further_figures(sampled, strata, points, record["wet"])
        activity = Activity(run.assumptions, run.hectares, [record])
        counted = activity.counted(2023, "net", method=method)
        assert counted.wet_total_ha == pytest.approx(SIX_CLASSES.wet_hectares(record["wet"]))
        by_site = [each["adjusted_ha"] for each in record["sites"]]
        assert counted.gross_ha.sum(axis=1) == pytest.approx(by_site, abs=1e-4)
        errors.append((counted.gross_ha * rates).sum() - true_t)
        sds.append(np.linalg.norm((counted.deviations_ha * rates[:, None]).sum(axis=(0, 2))))
    reported = Series.of_surveys(activity, "net").deviations_ha[-1]
    assert np.linalg.norm((reported * rates[:, None]).sum(axis=(0, 2))) == pytest.approx(
        sds[-1], rel=0.1
    )
    assert np.mean(np.abs(errors) < 1.96 * np.array(sds)) >= 0.9
    assert abs(np.mean(errors)) < 0.5 * np.std(errors)
    assert np.mean(sds) < 1.5 * np.std(errors)
