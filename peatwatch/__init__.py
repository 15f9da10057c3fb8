"""Peatwatch: from satellite scenes to hectares of rewetted peatland and t CO2-eq.

The names in ``__all__`` are the whole public interface. Each is imported on first use, so that
the accounts load no raster library.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from peatwatch.proj_database import use_own_proj_database

if TYPE_CHECKING:
    from peatwatch.accounting.account import account
    from peatwatch.accounting.crt.tables import crt_tables
    from peatwatch.demo.run import run_demo
    from peatwatch.doctor import run_doctor
    from peatwatch.errors import ImageryError, InputError, OutputError, PeatwatchError
    from peatwatch.imagery.run import open_run
    from peatwatch.labelling.server import serve_labels
    from peatwatch.models.factors import list_factors
    from peatwatch.models.reservoir import reservoir_emissions
    from peatwatch.models.seepage import seepage_emissions
    from peatwatch.models.wetlands import wetland_emissions
    from peatwatch.monitor import run_monitor
    from peatwatch.pipeline.arguments import init_project
    from peatwatch.pipeline.assessing import assess_run
    from peatwatch.pipeline.checking import check_claim
    from peatwatch.pipeline.preview import list_scenes
    from peatwatch.pipeline.training import train_model
    from peatwatch.runs.edition_list import list_editions
    from peatwatch.sampling.sample import draw_sample
    from peatwatch.verify.verification import verify_run

__version__ = "0.3.0"

_HOMES = {
    "run_monitor": "monitor",
    "run_demo": "demo.run",
    "list_scenes": "pipeline.preview",
    "init_project": "pipeline.arguments",
    "open_run": "imagery.run",
    "train_model": "pipeline.training",
    "serve_labels": "labelling.server",
    "draw_sample": "sampling.sample",
    "assess_run": "pipeline.assessing",
    "verify_run": "verify.verification",
    "list_editions": "runs.edition_list",
    "run_doctor": "doctor",
    "account": "accounting.account",
    "crt_tables": "accounting.crt.tables",
    "check_claim": "pipeline.checking",
    "list_factors": "models.factors",
    "wetland_emissions": "models.wetlands",
    "reservoir_emissions": "models.reservoir",
    "seepage_emissions": "models.seepage",
    "PeatwatchError": "errors",
    "InputError": "errors",
    "ImageryError": "errors",
    "OutputError": "errors",
}
__all__ = [
    "ImageryError",
    "InputError",
    "OutputError",
    "PeatwatchError",
    "account",
    "assess_run",
    "check_claim",
    "crt_tables",
    "draw_sample",
    "init_project",
    "list_editions",
    "list_factors",
    "list_scenes",
    "open_run",
    "reservoir_emissions",
    "run_demo",
    "run_doctor",
    "run_monitor",
    "seepage_emissions",
    "serve_labels",
    "train_model",
    "verify_run",
    "wetland_emissions",
]
use_own_proj_database()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # or an editor would accept any name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
