"""Every check, in the order in which a run would meet its fault."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from typing_extensions import TypedDict

from peatwatch.doctor import checks as computer
from peatwatch.doctor.checks import DoctorCheck, checked
from peatwatch.domain.settings import Settings, parse_settings

_LINE_CHECKS = ("proxy", "certificates", "keys")
_TRIAL_CHECKS = ("search", "token", "read")
_CHECK_COUNT = 10


class DiagnosisRecord(TypedDict):
    ok: bool
    checks: list[dict[str, str | None]]


@dataclass(frozen=True)
class Diagnosis:
    """``ok`` unless a check failed."""

    checks: list[DoctorCheck]

    @property
    def ok(self) -> bool:
        return all(check.status != "failed" for check in self.checks)

    def to_dict(self) -> DiagnosisRecord:
        return {"ok": self.ok, "checks": [asdict(check) for check in self.checks]}


def run_doctor(
    catalog: Path | str | None = None,
    *,
    out: Path | str = ".",
    offline: bool = False,
    requester_pays: bool = False,
    timeout: float | str = 10,
    retries: int = 2,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> Diagnosis:
    """Check this installation, then try a search, a token and one small read from a catalogue.

    ``out`` is where runs will go. With ``offline`` nothing is sent. A fault is a failed check,
    never an error, and the result holds no secret.
    """
    settings = parse_settings(
        catalog=catalog and str(catalog),
        requester_pays=requester_pays,
        timeout=timeout,
        retries=retries,
    )
    checks = []
    progress("Checking", 0, _CHECK_COUNT)
    for check in _checks(settings, Path(out), offline):
        checks.append(check)
        progress("Checking", len(checks), _CHECK_COUNT)
    return Diagnosis(checks)


def _checks(settings: Settings, out: Path, offline: bool) -> Iterator[DoctorCheck]:
    yield (versions := checked("versions", computer.versions))
    yield checked("proj", computer.proj)
    yield checked("jpeg2000", computer.jpeg_2000)
    yield checked("disk", partial(computer.disk, out))
    if versions.status == "failed":
        yield from (
            _skipped(name, "A library does not load.") for name in _LINE_CHECKS + _TRIAL_CHECKS
        )
    else:
        yield from _network_checks(settings, offline)


def _network_checks(settings: Settings, offline: bool) -> Iterator[DoctorCheck]:
    from peatwatch.doctor import checks as line
    from peatwatch.doctor.trial import Trial
    from peatwatch.imagery.catalogues.sources import DEFAULT_CATALOG, provider_of
    from peatwatch.imagery.network.http import Http

    catalog = settings.catalog or DEFAULT_CATALOG
    yield checked("proxy", partial(line.proxy, provider_of(catalog)))
    yield checked("certificates", line.certificates)
    yield checked("keys", partial(line.keys, provider_of(catalog)))
    with closing(Http(settings.timeout, settings.retries)) as http:
        trial = Trial(settings.model_copy(update={"catalog": catalog}), http)
        obstacle = "Nothing is sent with --offline." if offline else ""
        for name, step in zip(_TRIAL_CHECKS, (trial.search, trial.token, trial.read), strict=True):
            check = _skipped(name, obstacle) if obstacle else checked(name, step)
            if check.status == "failed":
                obstacle = f"It needs the {name}."
            yield check


def _skipped(name: str, why: str) -> DoctorCheck:
    return DoctorCheck(name, "skipped", why, None)
