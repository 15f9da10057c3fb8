"""Give MapInfo's national datums the names by which PROJ knows their shift to WGS 84."""

import re

from pyproj import CRS

# The EPSG code of the geographic system, by the name that GDAL gives each of MapInfo's datums.
_GEOGRAPHIC = {
    "Ireland_1965": 4299,
    "DHDN_Potsdam_Rauenberg": 4314,
    "Netherlands_Bessel": 4289,
    "Belgium_Hayford": 4313,
    "Belgian 1972 7 Parameter": 4313,
    "Rikets_Tri_7_Param_1990": 4124,
    "Russia_SK42": 4284,
    "Russia_SK95": 4200,
    "Lithuanian Pulkovo 1942": 4284,
    "New_Zealand_GD49": 4272,
    "NZGD_7_Param_49": 4272,
    "Melrica_1973_D73": 4274,
}
_WGS_84_CODES = (b"104", b"157")
_MIF_DATUM = re.compile(rb"(?im)^\s*coordsys\s+earth\s+projection\s+\d+\s*,\s*(\d+)")


def mapinfo_crs(crs: str | CRS | None, header: bytes) -> str | CRS | None:
    """Return the CRS that GDAL read, on a known datum; None if GDAL did not know the datum.

    For a code that it does not know, GDAL says WGS 84.
    """
    if not isinstance(crs, CRS) or crs.datum is None:
        return crs
    code = _MIF_DATUM.search(header)
    if code and code[1] not in _WGS_84_CODES and crs.datum == CRS.from_epsg(4326).datum:
        return None
    if crs.datum.name not in _GEOGRAPHIC:
        return crs
    geographic = CRS.from_epsg(_GEOGRAPHIC[crs.datum.name])
    if crs.is_geographic:
        return geographic
    whole = crs.to_json_dict() | {"base_crs": geographic.to_json_dict()}
    if (
        crs.datum.name == "Netherlands_Bessel"
        and whole["conversion"]["method"]["name"] == "Stereographic"
    ):
        # MapInfo has one stereographic projection, which here stands for the Dutch grid's.
        whole["conversion"]["method"] = {"name": "Oblique Stereographic"}
    return CRS.from_json_dict(whole)
