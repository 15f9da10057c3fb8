"""The cloud and shadow tests written plainly: for one pixel, one observation at a time."""

from peatwatch.imagery.scene_classes import SceneClass

BLUE, GREEN, RED, NIR, SWIR1, SWIR2 = range(6)


def marked_plainly(observations, classes):
    """Return the scene classes with haze and shadow marked. Of equal dates the later counts.

    ``observations`` has each date's bands as reflectance x 10,000.
    """
    unused = [code & 16 for code in classes]
    kinds = [code & 15 for code in classes]
    for finds, mark in (
        (thick, SceneClass.HAZE),
        (shaded, SceneClass.SHADOW),
        (thin, SceneClass.HAZE),
    ):
        ground = [n for n, kind in enumerate(kinds) if kind >= SceneClass.LAND]
        used = [n for n in ground if not unused[n]]
        for n in set(finds(observations, kinds, used) if used else ()).intersection(ground):
            kinds[n] = mark
    return [kind + mark for kind, mark in zip(kinds, unused, strict=True)]


def haze(bands):
    return bands[BLUE] - bands[RED] // 2


def rises(observations, used):
    clearest = observations[max(used, key=lambda n: (-observations[n][BLUE], n))]
    return clearest, [
        [a - b for a, b in zip(bands, clearest, strict=True)] for bands in observations
    ]


def thick(observations, kinds, used):
    for n, rise in enumerate(rises(observations, used)[1]):
        if rise[BLUE] > 600 and haze(rise) > 300 and kinds[n] < SceneClass.WATER:
            yield n


def thin(observations, kinds, used):
    clearest, all_rises = rises(observations, used)
    leeway = [value // 4 + 150 for value in clearest]
    for n, rise in enumerate(all_rises):
        if (
            observations[n][BLUE] > 350
            and haze(observations[n]) > 90
            and rise[BLUE] > 200
            and haze(rise) > 90
            and rise[RED] < rise[BLUE] + rise[BLUE] // 4 + 50
            and all(-leeway[b] < rise[b] < rise[BLUE] + leeway[b] for b in (NIR, SWIR1, SWIR2))
        ):
            yield n


def shaded(observations, kinds, used):
    by_light = sorted(
        used, key=lambda n: (observations[n][NIR] // 2 + observations[n][SWIR1] // 2, n)
    )
    lit = observations[by_light[-2 if len(used) > 4 else -1]]
    dark = [
        n
        for n, bands in enumerate(observations)
        if lit[SWIR1] > 500
        and kinds[n] != SceneClass.CHAR
        and all(bands[b] < lit[b] - lit[b] // 4 - lit[b] // 8 for b in (NIR, SWIR1))
    ]
    bright, water = set(used) - set(dark), [n for n in used if kinds[n] >= SceneClass.WATER]
    for n in dark:
        share, swir_share = observations[n][NIR] / lit[NIR], observations[n][SWIR1] / lit[SWIR1]
        falls = [
            own < (share + 0.15) * full + 50 for own, full in zip(observations[n], lit, strict=True)
        ]
        is_alike = share > 0.15 and swir_share > share / 2 and falls[SWIR1] and falls[SWIR2]
        is_dim = falls[GREEN] and falls[RED] and not (n in water and len(water) > 1)
        if is_alike and (min(bright) < n < max(bright) or is_dim):
            yield n
