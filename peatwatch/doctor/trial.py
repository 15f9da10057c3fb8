"""A search, a token and one small read: the steps of a run, on one scene of each sensor."""

from rasterio.windows import Window

from peatwatch.doctor.checks import CheckOutcome
from peatwatch.domain.settings import Settings
from peatwatch.imagery.catalogues.sources import some_scenes
from peatwatch.imagery.network.access import Access, check_keys, costs_money, needs_token
from peatwatch.imagery.network.cog import PixelFile
from peatwatch.imagery.network.http import Http
from peatwatch.imagery.network.rasters import Rasters, Unreadable
from peatwatch.imagery.network.remote import RangesIgnored
from peatwatch.imagery.scene import MASK, Scene, Unusable, without_secrets

_ANOTHER = "Use a --catalog of Sentinel-2 L2A or Landsat Collection 2 Level-2."
_READ_REMEDIES = {
    "HTTP 401": "Check that your keys are for this service and have not expired.",
    "HTTP 403": "Check that your keys are for this service and have not expired, and that this "
    "computer's clock is right.",
    "web page": "Open any web page in a browser, sign in to the network, and try again.",
}
_READ_REMEDY = "Try again later. If it stays so, the catalogue's files are gone: use another one."


class Trial:
    """Each step takes up what the one before it found."""

    def __init__(self, settings: Settings, http: Http) -> None:
        self._settings, self._http = settings, http
        self._scenes: list[Scene] = []

    def search(self) -> CheckOutcome:
        found = some_scenes(self._settings, self._http)
        usable = [scene for scene in found if isinstance(scene, Scene)]
        self._scenes = list({scene.sensor: scene for scene in reversed(usable)}.values())
        name = without_secrets(str(self._settings.catalog))
        if self._scenes:
            return CheckOutcome("ok", f"{name} lists {' and '.join(s.id for s in self._scenes)}.")
        reasons = [f"{item.id}: {item.reason}" for item in found if isinstance(item, Unusable)]
        example = f" ({reasons[0]})" if reasons else ""
        return CheckOutcome(
            "failed", f"{name} answers, but with no usable scene{example}.", _ANOTHER
        )

    def token(self) -> CheckOutcome:
        if not self._settings.requester_pays:
            self._scenes = [scene for scene in self._scenes if not costs_money(scene)]
        if not self._scenes:
            return _NOT_AGREED
        check_keys(self._scenes)
        hrefs = [scene.assets[_smallest(scene)] for scene in self._scenes]
        access = Access(self._http, self._settings.requester_pays)
        for href in hrefs:
            if signer := access.signer(href):
                signer.sign(href)
        if any(map(needs_token, hrefs)):
            return CheckOutcome("ok", "The token service gave a token.")
        return CheckOutcome("ok", "These files need none.")

    def read(self) -> CheckOutcome:
        if not self._scenes:
            return _NOT_AGREED
        rasters = Rasters(self._http, self._settings.requester_pays, takes_whole_files=False)
        for scene in self._scenes:
            try:
                rasters.read(scene, _smallest(scene), _corner)
            except RangesIgnored as error:
                remedy = "A run fetches its files whole. Have it allow HTTP range requests."
                return CheckOutcome("warning", str(error), remedy)
            except Unreadable as error:
                remedies = (text for cause, text in _READ_REMEDIES.items() if cause in str(error))
                detail = f"{scene.id} could not be read ({error})."
                return CheckOutcome("failed", detail, next(remedies, _READ_REMEDY))
        return CheckOutcome("ok", f"Read a corner of {' and '.join(s.id for s in self._scenes)}.")


_NOT_AGREED = CheckOutcome(
    "skipped", "AWS bills the reader of these files; --requester-pays agrees."
)


def _smallest(scene: Scene) -> str:
    return MASK if MASK in scene.assets else "red"


def _corner(file: PixelFile) -> None:
    file.dataset.read(1, window=Window(0, 0, 1, 1))
