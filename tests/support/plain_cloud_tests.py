"""The rules of the screens for one pixel, one view at a time."""

from peatwatch.imagery.scene_classes import SceneClass

BLUE, GREEN, RED, NIR, SWIR1, SWIR2 = range(6)


def screened_plainly(views, surfaces):
    """``views`` has each date's bands as reflectance x 10,000. Of equal views the later counts."""
    spare = [code & 16 for code in surfaces]
    kinds = [code & 15 for code in surfaces]
    for finds, mark in (
        (thick, SceneClass.HAZE),
        (shaded, SceneClass.SHADOW),
        (thin, SceneClass.HAZE),
    ):
        ground = [n for n, kind in enumerate(kinds) if kind >= SceneClass.LAND]
        used = [n for n in ground if not spare[n]]
        for n in set(finds(views, kinds, used) if used else ()).intersection(ground):
            kinds[n] = mark
    return [kind + mark for kind, mark in zip(kinds, spare, strict=True)]


def haze(bands):
    return bands[BLUE] - bands[RED] // 2


def rises(views, used):
    clearest = views[max(used, key=lambda n: (-views[n][BLUE], n))]
    return clearest, [[a - b for a, b in zip(view, clearest, strict=True)] for view in views]


def thick(views, kinds, used):
    for n, rise in enumerate(rises(views, used)[1]):
        if rise[BLUE] > 600 and haze(rise) > 300 and kinds[n] < SceneClass.WATER:
            yield n


def thin(views, kinds, used):
    clearest, all_rises = rises(views, used)
    leeway = [value // 4 + 150 for value in clearest]
    for n, rise in enumerate(all_rises):
        if (
            views[n][BLUE] > 350
            and haze(views[n]) > 90
            and rise[BLUE] > 200
            and haze(rise) > 90
            and rise[RED] < rise[BLUE] + rise[BLUE] // 4 + 50
            and all(-leeway[b] < rise[b] < rise[BLUE] + leeway[b] for b in (NIR, SWIR1, SWIR2))
        ):
            yield n


def shaded(views, kinds, used):
    by_light = sorted(used, key=lambda n: (views[n][NIR] // 2 + views[n][SWIR1] // 2, n))
    lit = views[by_light[-2 if len(used) > 4 else -1]]
    dark = [
        n
        for n, view in enumerate(views)
        if lit[SWIR1] > 500
        and kinds[n] != SceneClass.CHAR
        and all(view[b] < lit[b] - lit[b] // 4 - lit[b] // 8 for b in (NIR, SWIR1))
    ]
    bright = set(used) - set(dark)
    for n in dark:
        share, swir_share = views[n][NIR] / lit[NIR], views[n][SWIR1] / lit[SWIR1]
        falls = [own < (share + 0.15) * full + 50 for own, full in zip(views[n], lit, strict=True)]
        is_alike = share > 0.15 and swir_share > share / 2 and falls[SWIR1] and falls[SWIR2]
        if is_alike and (min(bright) < n < max(bright) or (falls[GREEN] and falls[RED])):
            yield n
