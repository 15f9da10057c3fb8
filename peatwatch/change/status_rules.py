"""The rules that give a site its one status. The thresholds are Peatwatch's own conventions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from peatwatch.change.fires import NOTICEABLE_HA
from peatwatch.change.history import WaterEvent
from peatwatch.change.status_lands import LandExtent, StatusLand
from peatwatch.domain.site import Site
from peatwatch.runs.records.status import Status

_LEAST_SHARE, _LEAST_HA, _ALWAYS_HA = 0.03, 0.5, 10.0
_LEAST_PATCH_HA = 0.25
_LOST_SHARE = 0.2
_SEEN_FOR_ANY, _SEEN_FOR_NO_RESPONSE = 0.5, 0.8  # shares of the site
_YEARS_TO_RESPOND = 2
_BARED_SWIR1, _SEASONAL_SWIR1 = 0.12, 0.02  # rises of reflectance


class Ruling(NamedTuple):
    """A status, the name of its ``reason``, and the ``land`` that it is about: None for all."""

    status: Status
    reason: str
    land: StatusLand | None
    area_ha: float
    since: int | None


def least_ha(site_ha: float) -> float:
    """Return the least land that makes a status: 3% of a site, and from 0.5 to 10 ha.

    A site of under 2 ha needs a quarter of its area.

    >>> [least_ha(site_ha) for site_ha in (1, 8, 100, 5000)]
    [0.25, 0.5, 3.0, 10.0]
    """
    return min(max(_LEAST_SHARE * site_ha, _LEAST_HA), _ALWAYS_HA, site_ha / 4)


@dataclass(frozen=True)
class SiteEvidence:
    """What the maps show of a site in its latest ``year``. ``rewetted_ha`` is as in the tables.

    ``events`` are the changes of its open water that are `borne_out`, in order.
    """

    site: Site
    year: int
    lands: Mapping[StatusLand, LandExtent]
    rewetted_ha: float
    events: Sequence[WaterEvent] = ()

    def ruling(self) -> Ruling:
        """Return the first status that applies. Harm that was seen comes before want of sight."""
        return (
            self._burnt()
            or self._not_begun()
            or self._dried()
            or self._ebbed()
            or self._unseen(_SEEN_FOR_ANY)
            or self._drier()
            or self._rewetted()
            or self._wetter()
            or self._too_early()
            or self._unseen(_SEEN_FOR_NO_RESPONSE)
            or self._no_response()
        )

    @property
    def _site_ha(self) -> float:
        return self.site.area_ha or 0.0

    @property
    def _has_new_works(self) -> bool:
        """Whether the works were this year or last. They are no earlier than the baseline."""
        works = self.site.rewetting_year or self.site.baseline_year
        return works is not None and self.year - works < _YEARS_TO_RESPOND

    def _ha(self, land: StatusLand) -> float:
        return self.lands[land].area_ha

    def _counts(self, land: StatusLand, at_most_ha: float = _ALWAYS_HA) -> bool:
        """Return whether there is enough of a land, and a patch of it that is more than noise."""
        needed_ha = min(least_ha(self._site_ha), at_most_ha)
        is_patch = self.lands[land].patch_ha >= min(needed_ha / 2, _LEAST_PATCH_HA)
        return is_patch and self._ha(land) >= needed_ha

    def _is_loss(self, land: StatusLand) -> bool:
        """Return whether a land is a fifth of all that was gained and lost, or one large patch."""
        lost = self.lands[land]
        is_much = lost.area_ha >= _LOST_SHARE * (lost.area_ha + self._ha(StatusLand.GAINED))
        return self._counts(land) and (is_much or lost.patch_ha >= _ALWAYS_HA)

    def _about(self, land: StatusLand, status: Status, reason: str) -> Ruling:
        return Ruling(status, reason, land, self._ha(land), self.lands[land].since)

    def _burnt(self) -> Ruling | None:
        is_burnt = self._counts(StatusLand.BURNT, NOTICEABLE_HA)
        return self._about(StatusLand.BURNT, "burnt", "burnt") if is_burnt else None

    def _not_begun(self) -> Ruling | None:
        if self.site.is_monitored(self.year) and not self.site.is_before_works(self.year):
            return None
        return Ruling("too_early", "not_begun", None, self._site_ha, self.site.rewetting_year)

    def _dried(self) -> Ruling | None:
        if not self._is_loss(StatusLand.DRIED):
            return None
        is_late = 2 * self._ha(StatusLand.DRAINED) > self._ha(StatusLand.DRIED)
        return self._about(StatusLand.DRIED, "drying", "drained" if is_late else "dried")

    def _ebbed(self) -> Ruling | None:
        if not self._is_loss(StatusLand.EBBED):
            return None
        events = [each for each in self.events if each.year == self.year]
        is_gone = day_of_drying(events, self.year, self._ha(StatusLand.EBBED))
        return self._about(StatusLand.EBBED, "drying", "drained") if is_gone else None

    def _unseen(self, least_seen: float) -> Ruling | None:
        unseen_ha = self._ha(StatusLand.UNSEEN)
        if unseen_ha > (1 - least_seen) * self._site_ha:
            if 2 * self._ha(StatusLand.NO_BASELINE) > unseen_ha:
                return self._about(StatusLand.NO_BASELINE, "not_observed", "baseline_unseen")
            return self._about(StatusLand.UNSEEN, "not_observed", "unseen")
        if self._counts(StatusLand.UNSEEN_WET) and self._ha(StatusLand.UNSEEN_WET) > self._ha(
            StatusLand.GAINED
        ):
            return self._about(StatusLand.UNSEEN_WET, "not_observed", "wet_land_unseen")
        return None

    def _drier(self) -> Ruling | None:
        """SWIR1 alone must outweigh all wetting, since felling and digging raise it too."""
        wetted_ha = max(self._ha(StatusLand.GAINED), self._ha(StatusLand.WETTER))
        if self._counts(StatusLand.LESS_WET) and self._ha(StatusLand.LESS_WET) > wetted_ha:
            return self._about(StatusLand.LESS_WET, "drying", "less_wet")
        is_much = self._ha(StatusLand.DRIER) > max(wetted_ha, _LOST_SHARE * self._site_ha)
        if self._counts(StatusLand.DRIER) and is_much and not self._has_new_works:
            return self._about(StatusLand.DRIER, "drying", "drier")
        return None

    def _rewetted(self) -> Ruling | None:
        if not self._counts(StatusLand.GAINED) or self.rewetted_ha < least_ha(self._site_ha) / 2:
            return None
        ruling = self._about(StatusLand.GAINED, "rewetted", "rewetted")._replace(
            area_ha=self.rewetted_ha
        )
        if self.site.baseline_year is None:
            return ruling._replace(reason="wet")
        if 2 * self._ha(StatusLand.CONFIRMED) >= self._ha(StatusLand.GAINED):
            return ruling
        # One wet summer may be a flood, and straight after the works nothing shows that they hold.
        is_early = self.site.rewetting_year and self._has_new_works
        is_early = is_early and not self._counts(StatusLand.CONFIRMED)
        return ruling._replace(status="too_early" if is_early else "rewetted", reason="newly_wet")

    def _wetter(self) -> Ruling | None:
        return (
            self._about(StatusLand.WETTER, "wetter", "wetter")
            if self._counts(StatusLand.WETTER)
            else None
        )

    def _too_early(self) -> Ruling | None:
        if self._has_new_works:
            reason = "new_works" if self.site.rewetting_year else "new_baseline"
            return Ruling("too_early", reason, None, self._site_ha, self.site.rewetting_year)
        if self._counts(StatusLand.DARKENED):
            return self._about(StatusLand.DARKENED, "too_early", "darkened")
        return None

    def _no_response(self) -> Ruling:
        since, baseline_year = self.site.rewetting_year, self.site.baseline_year
        if 2 * self._ha(StatusLand.STAYED_WET) > self._site_ha:
            land, reason = StatusLand.STAYED_WET, "already_wet"
        else:
            land, reason = StatusLand.DRY, "unchanged" if baseline_year else "no_wet_land"
        return Ruling("no_response", reason, land, self._ha(land), since or baseline_year)


def borne_out(event: WaterEvent, swir1: Mapping[str, float], site_ha: float) -> bool:
    """Return whether to believe an event. ``swir1`` is the site's mean on each well-seen date.

    Haze can hide open water. So a fall needs a later date, or SWIR1 as bright as dry ground's.

    >>> fall = WaterEvent("07-15", "08-15", 2024, 50, 0, -5)
    >>> [borne_out(fall, {"07-15": 0.1, "08-15": then}, 10) for then in (0.13, 0.2)]
    [False, True]
    """
    if event.area_ha > 0 or event.then < max(swir1, default=""):
        return True
    rise = swir1.get(event.then, math.nan) - swir1.get(event.first, math.nan)
    return rise >= max(_BARED_SWIR1 * -event.area_ha / site_ha, _SEASONAL_SWIR1)


def day_of_drying(events: Sequence[WaterEvent], year: int, dried_ha: float) -> str | None:
    """Return the first date that showed open water gone for good, if one fall explains the loss.

    ``year`` is the first that was mapped dry. A fall over a winter, or over years, has no date.

    >>> fall = WaterEvent("2024-07-15", "2024-08-05", 2024, 100, 0, -8)
    >>> day_of_drying([fall], 2024, 8), day_of_drying([fall], 2024, 20)
    ('2024-08-05', None)
    """
    for event in reversed(events):
        if event.year <= year and abs(event.area_ha) >= dried_ha / 2:
            is_dated = event.first[:4] == event.then[:4] and event.year >= year - 1
            return event.then if event.area_ha < 0 and is_dated else None
    return None
