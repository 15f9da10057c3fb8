"""The dates of each season of a year, by latitude and hemisphere, and the sun's height."""

import calendar
import math
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from peatwatch.domain.settings import Settings, parse_window

# From this latitude northwards: summer, snow, spring, autumn. A southern summer ends in its year.
_DEFAULTS = (
    (60.0, "06-01/08-31", "12-01/04-30", "05-01/05-31", "09-01/09-30"),
    (55.0, "06-01/08-31", "12-01/04-30", "04-15/05-31", "09-01/10-31"),
    (23.5, "06-01/08-31", "12-01/03-31", "04-01/05-31", "09-01/10-31"),
    (-23.5, "01-01/12-31", "off", "off", "off"),
    (-90.0, "12-01/02-29", "06-01/09-30", "10-01/11-30", "03-01/04-30"),
)
_MAX_FROM_SUMMER = timedelta(183)


@dataclass(frozen=True, order=True)
class Window:
    """The first and last day of a season, both included."""

    first: date
    last: date

    def holds(self, time: datetime) -> bool:
        """Return whether a time falls in the window."""
        return self.first <= time.date() <= self.last

    def __str__(self) -> str:
        return f"{self.first}/{self.last}"


def season_windows(latitude: float, year: int, settings: Settings) -> dict[str, Window]:
    """Return the window of each season of a year.

    Summer ends in the year. Snow and spring are the last ones that begin before it, and autumn is
    the first that ends after it. No day is in two growing seasons.

    >>> for name, window in season_windows(-54, 2021, Settings(summer="11-15/02-29")).items():
    ...     print(name, window)
    summer 2020-11-15/2021-02-28
    snow 2020-06-01/2020-09-30
    spring 2020-10-01/2020-11-14
    autumn 2021-03-01/2021-04-30
    """
    defaults = next(windows for south, *windows in _DEFAULTS if latitude >= south)
    chosen = (settings.summer, settings.snow, settings.spring or "auto", settings.autumn)
    summer, snow, spring, autumn = (
        default if text == "auto" else text for text, default in zip(chosen, defaults, strict=True)
    )
    windows = {"summer": _ending_in(year, summer)}
    for season, text in (("snow", snow), ("spring", spring)):
        if text != "off":
            earlier = (_ending_in(year - back, text) for back in range(3))
            windows[season] = next(w for w in earlier if w.first < windows["summer"].first)
    if autumn != "off":
        later = (_ending_in(year + ahead, autumn) for ahead in range(3))
        windows["autumn"] = next(w for w in later if w.last > windows["summer"].last)
    return _without_overlap(windows)


def _without_overlap(windows: dict[str, Window]) -> dict[str, Window]:
    """Trim spring and autumn to the half year before and after the summer."""
    summer, day = windows["summer"], timedelta(1)
    if spring := windows.get("spring"):
        first = max(spring.first, summer.first - _MAX_FROM_SUMMER)
        windows["spring"] = Window(first, min(spring.last, summer.first - day))
    if autumn := windows.get("autumn"):
        last = min(autumn.last, summer.last + _MAX_FROM_SUMMER)
        windows["autumn"] = Window(max(autumn.first, summer.last + day), last)
    return {season: window for season, window in windows.items() if window.first <= window.last}


def _ending_in(year: int, text: str) -> Window:
    first, last = parse_window(text)
    return Window(_in_year(first, year - (first > last)), _in_year(last, year))


def _in_year(day: date, year: int) -> date:
    return date(year, day.month, min(day.day, calendar.monthrange(year, day.month)[1]))


def overpass_sun_elevation(latitude: float, day: date) -> float:
    """Estimate the sun's elevation in degrees at 11:00 solar time, for scenes that state none.

    >>> round(overpass_sun_elevation(56, date(2021, 2, 16)))
    20
    """
    declination = math.radians(-23.44 * math.cos(math.tau * (day.timetuple().tm_yday + 10) / 365))
    north, hour_angle = math.radians(latitude), math.radians(15)
    sine = math.sin(north) * math.sin(declination)
    sine += math.cos(north) * math.cos(declination) * math.cos(hour_angle)
    return math.degrees(math.asin(sine))
