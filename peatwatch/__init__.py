"""Peatwatch: from satellite scenes to hectares of rewetted peatland and t CO2-eq.

The names in ``__all__`` are the whole public interface. Each is imported on first use, so that
the accounts load no raster library.
"""

from importlib import import_module
from typing import Any

from peatwatch.proj_database import use_own_proj_database

__version__ = "0.3.0"

_HOMES = {
    "run_monitor": "monitor",
    "run_demo": "demo.run",
    "list_scenes": "pipeline.preview",
    "init_project": "pipeline.request",
    "open_run": "imagery.run",
    "train_model": "pipeline.training",
    "serve_labels": "labelling.server",
    "draw_sample": "sampling.sample",
    "assess_run": "pipeline.assessing",
    "verify_run": "verify.verification",
    "list_editions": "runs.edition_list",
    "run_doctor": "doctor.diagnosis",
    "account": "accounting.account",
    "crt_tables": "accounting.crt.tables",
    "check_claim": "accounting.claims.check",
    "list_factors": "models.factors",
    "wetland_emissions": "models.wetlands",
    "reservoir_emissions": "models.reservoir",
    "seepage_emissions": "models.seepage",
    "PeatwatchError": "errors",
    "InputError": "errors",
    "ImageryError": "errors",
    "OutputError": "errors",
}
__all__ = list(_HOMES)
use_own_proj_database()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
