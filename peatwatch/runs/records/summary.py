"""The schema of ``summary.json``."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from peatwatch.messages import StoredNotice
from peatwatch.runs.records.accounts import AccountSummary, Basis
from peatwatch.runs.records.assessment import AssessmentSummary
from peatwatch.runs.records.manifest import ModelRecord
from peatwatch.runs.records.status import GroupRecord, StatusRecord

# Raise it when the same hectares would give other figures, and tell `verify` which those are.
ACCOUNTING_RULES = 2


class Publishable(TypedDict):
    """Whether the headline may be quoted. ``reasons`` are the English texts of the ``notices``."""

    ok: bool
    reasons: list[str]
    notices: list[StoredNotice]


class LastingSite(TypedDict):
    """One site's lasting change as mapped; None where no year could be compared."""

    site: str
    rewetted_ha: float | None
    provisional_ha: float | None
    reversed_ha: float | None
    dried_ha: float | None
    t_co2e_per_yr: float | None


class LastingSummary(TypedDict):
    """The part of the headline's net change that has lasted; ``provisional_ha`` is the rest.

    Both have the headline's ``basis``. ``monitoring_years`` are the observed years after the
    baseline. ``reversed_ha``, ``dried_ha`` (wet in the baseline year) and ``sites`` are as mapped.
    """

    year: int
    baseline_year: int
    monitoring_years: list[int]
    basis: Basis
    rewetted_ha: float
    hydrophilic_ha: NotRequired[float]
    water_ha: NotRequired[float]
    t_co2e_per_yr: float
    interval_95: list[float]
    provisional_ha: float
    reversed_ha: float
    dried_ha: float
    sites: list[LastingSite]


class ModelDescription(ModelRecord):
    """The model file's own metadata, whose other keys vary with its format."""

    seasons: list[str]


class QualityRecord(TypedDict):
    """How well one site was seen in one year."""

    site: str
    year: int
    observed_ha: float
    not_observed_ha: float
    thin_ha: float
    low_confidence_ha: float
    snow_ha: float
    not_comparable_ha: NotRequired[float]
    median_clear_views: int | None
    landsat_share: float | None
    instruments: dict[str, float]


class MapSummary(TypedDict):
    """What mapping contributes. A run that is being written has no more than this."""

    model: ModelDescription
    quality: list[QualityRecord]
    site_status: NotRequired[list[StatusRecord]]


class Summary(AccountSummary, MapSummary):
    """The content of ``summary.json``."""

    format_version: int
    accounting_rules: int
    simulated: bool
    publishable: Publishable
    trust: Literal["starter", "local", "own", "adjusted"]
    assessments: list[AssessmentSummary]
    lasting: LastingSummary | None
    groups: NotRequired[list[GroupRecord]]
    warnings: list[str]
    notices: list[StoredNotice]
