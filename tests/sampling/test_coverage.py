"""Simulated maps with known truth, sampled 1,000 times. `-s` prints the figures."""

import numpy as np
import pytest

from peatwatch.imagery.grid import outline_of, pixel_count, subgrid
from peatwatch.imagery.run import open_run
from peatwatch.sampling.draw import stratify
from peatwatch.sampling.estimators import Stratified, Z, allowing_for, label_bias
from peatwatch.sampling.planning import SampleSize, plan_points
from peatwatch.sampling.sampled_map import choose_map
from peatwatch.sampling.small_areas import site_estimates
from tests.support.ground import PIXEL_HA
from tests.support.references import array_run, grid_of
from tests.support.wetlands import REEDS, patchy_wetland

SAMPLES = 1000
SHAPE = (100, 100)
COVER = np.array([0, 0.25, 0.25, 0.1, 0.1, 0.2, 0.1])


class Draws:
    """The strata and the allocation that `sample` makes of a map, drawn again and again."""

    def __init__(self, folder, points, maps, confidence=None, sites=1, by_class=False):
        grid = grid_of(maps[2023])
        self.width = grid.width // sites
        strips = (subgrid(grid, 0, n * self.width, grid.height, self.width) for n in range(sites))
        outlines = {f"Site {n}": outline_of(strip) for n, strip in enumerate(strips)}
        self.map = choose_map(open_run(array_run(folder, maps, outlines, confidence)), None, None)
        found = stratify(self.map, pixel_count(grid), 0, np.random.default_rng(0))
        classes = found.classes
        if by_class:
            classes = {name: [sum(rest, first)] for name, (first, *rest) in classes.items()}
        planned = plan_points(classes, SampleSize(points=points), self.map.legend)
        self.pixels = [np.array(each.pixels) for each in planned.strata.values()]
        self.counts = list(planned.counts.values())
        self.sample = Stratified(
            np.array([each.area_ha for each in planned.strata.values()]),
            np.repeat(range(len(self.counts)), self.counts),
        )

    def __iter__(self):
        """Each sample's rows and columns."""
        for seed in range(SAMPLES):
            choose = np.random.default_rng(seed).choice
            drawn = [choose(*pair, False) for pair in zip(self.pixels, self.counts, strict=True)]
            site, pixel = divmod(np.concatenate(drawn), 2**40)
            yield pixel // self.width, site * self.width + pixel % self.width

    def totals(self, values):
        signed = self.map.baseline_year is not None
        return np.array([self.sample.total(values[at], signed=signed) for at in self]).T


def show(text):
    print(f"\n{text}")  # noqa: T201


def covered(low, true, high):
    return np.mean((low <= true) & (true <= high))


def gained(truth):
    return (truth[2023] >= 5) * 1 - (truth.get(2018, 0) >= 5)


def biased(truth, random):
    """A third of the reeds are mapped as grass or birch, and a tenth of the water as peat."""
    codes, luck = truth.copy(), random.random(SHAPE)
    codes[(truth == 5) & (luck < 1 / 3)] = 2
    codes[(truth == 5) & (luck < 0.1)] = 4
    codes[(truth == 6) & (luck < 0.1)] = 1
    codes[(truth == 2) & (luck < 0.05)] = 5
    return codes


def one_year(random):
    truth = random.choice(7, SHAPE, p=COVER).astype(np.uint8)
    return {2023: truth}, {2023: biased(truth, random)}


def net_change(random):
    after = random.choice(7, SHAPE, p=COVER).astype(np.uint8)
    before = np.where((after >= 5) & (random.random(SHAPE) < 0.7), 1, after).astype(np.uint8)
    before[(after == 2) & (random.random(SHAPE) < 0.1)] = 5
    return {2018: before, 2023: after}, {2018: biased(before, random), 2023: biased(after, random)}


def rare_and_missed(random):
    """2% is wet, and a quarter of that is lost in the 98% mapped as dry."""
    truth = np.where(random.random(SHAPE) < 0.02, 5, 2).astype(np.uint8)
    return {2023: truth}, {2023: np.where(random.random(SHAPE) < 0.25, 2, truth).astype(np.uint8)}


def patchy_change(_):
    return patchy_wetland()


@pytest.mark.parametrize(
    ("scene", "points", "most_cover"),
    [
        (one_year, 500, 0.98),
        (net_change, 400, 0.98),
        (patchy_change, 300, 0.98),
        (rare_and_missed, 150, 1),
    ],
)
def test_adjusted_area_is_unbiased_and_its_interval_covers(tmp_path, scene, points, most_cover):
    truth, *mapped = scene(np.random.default_rng(3))
    draws, true_ha = Draws(tmp_path, points, *mapped), gained(truth).sum() * PIXEL_HA
    value, error, low, high, _ = draws.totals(gained(truth))
    mapped_ha = draws.map.wet_ha("hydrophilic") + draws.map.wet_ha("water")
    show(
        f"{scene.__name__}: map {mapped_ha / true_ha - 1:+.1%}, adjusted "
        f"{value.mean() / true_ha - 1:+.1%}, covered {covered(low, true_ha, high):.1%}, by 1.96 "
        f"standard errors alone {covered(value - Z * error, true_ha, value + Z * error):.1%}"
    )
    assert mapped_ha < 0.85 * true_ha
    assert abs(value.mean() - true_ha) < 3 * value.std() / SAMPLES**0.5
    assert 0.92 <= covered(low, true_ha, high) <= most_cover


def test_strata_by_confidence_give_a_smaller_error_than_classes_alone(tmp_path):
    truth, *mapped = patchy_wetland()
    spreads = []
    for by_class in (False, True):
        draws = Draws(tmp_path / f"{by_class}", 300, *mapped, by_class=by_class)
        spreads.append(np.std([draws.sample.weights @ gained(truth)[at] for at in draws]))
    show(f"error with confidence, as a share of that without: {spreads[0] / spreads[1]:.2f}")
    assert spreads[0] < 0.95 * spreads[1]


@pytest.mark.parametrize(
    ("sites", "spread"),
    [(20, 0.3), (20, 0.6), (4, 0.3), (20, 0)],
)
def test_intervals_of_sites_cover_on_average(tmp_path, sites, spread):
    """Each site's map is too wet or too dry by an amount with the standard deviation ``spread``."""
    errors = np.random.default_rng(1).permutation(np.linspace(-1, 1, sites))
    truth, maps, confidence = patchy_wetland(errors / errors.std() * spread)
    draws, values = Draws(tmp_path, 300, maps, confidence, sites), gained(truth)
    true_ha = values.reshape(len(values), sites, -1).sum(axis=(0, 2)) * PIXEL_HA
    classes = (
        np.hstack([draws.map.class_numbers(site, site.grid) for site in draws.map.run.site_list])
        - 1
    )
    mapped = np.array(list(draws.map.by_site.values())), draws.map.wet_values
    found = [
        site_estimates(draws.sample, values[at], at[1] // draws.width, classes[at], *mapped, -1)
        for at in draws
    ]
    area_ha, error_ha = np.array(found).swapaxes(0, 1)
    share = covered(area_ha - Z * error_ha, true_ha, area_ha + Z * error_ha)
    off_ha, map_off_ha = (
        np.sqrt(np.mean((ha - true_ha) ** 2)) for ha in (area_ha, np.dot(*mapped))
    )
    show(f"{sites} sites, {spread}: covered {share:.1%}, error to map {off_ha / map_off_ha:.2f}")
    assert 0.92 <= share <= 0.98
    assert off_ha < map_off_ha


def test_repeated_labels_restore_the_coverage_that_label_errors_take(tmp_path):
    """9% of the labels confuse reeds and grass, and a tenth of the points are labelled twice."""
    truth, *mapped = patchy_wetland()
    draws, true_ha = Draws(tmp_path, 600, *mapped), gained(truth).sum() * PIXEL_HA
    random, whole_ha, ends = np.random.default_rng(0), draws.sample.areas.sum(), []
    for at in draws:
        is_wet = np.array([truth[year][at] == REEDS for year in (2023, 2018)])
        first, second = is_wet ^ (random.random((2, *is_wet.shape)) < 0.09)
        gains = first[0] * 1 - first[1]
        pairs = np.where([first[:, ::10].ravel(), second[:, ::10].ravel()], "reeds", "grass").T
        net_ha = draws.sample.weights @ gains
        bias = label_bias(pairs.tolist(), {"reeds": net_ha, "grass": -net_ha}, ["reeds"])
        total = draws.sample.total(gains, signed=True)
        ends.append([total[2:4], allowing_for(bias, total, (-whole_ha, whole_ha))[2:4]])
    once, twice = (covered(low, true_ha, high) for low, high in np.transpose(ends, (1, 2, 0)))
    show(f"label errors: covered {once:.1%} as given, {twice:.1%} with the repeats")
    assert once < 0.9 and twice >= 0.92


def test_one_sample_covers_each_of_ten_years(tmp_path):
    """Land turns wet in any of ten years, and the sample is drawn from the last year's change."""
    random, years = np.random.default_rng(5), range(2014, 2024)
    now = random.choice(7, SHAPE, p=COVER).astype(np.uint8)
    turned = np.where(now >= 5, random.integers(2012, 2024, SHAPE), 0)
    then = np.where(turned >= years[0], 2, now).astype(np.uint8)
    draws = Draws(tmp_path, 400, {2013: biased(then, random), 2023: biased(now, random)})
    cells, shares = list(draws), []
    for year in years:
        values = ((turned >= years[0]) & (turned <= year)) * 1
        *_, low, high, _ = np.array([draws.sample.total(values[at], signed=True) for at in cells]).T
        shares.append(covered(low, values.sum() * PIXEL_HA, high))
    show(f"Ten years: coverage {', '.join(f'{share:.1%}' for share in shares)}")
    assert min(shares) >= 0.92 and max(shares) <= 0.98
