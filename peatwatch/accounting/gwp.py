"""Global warming potentials, and the masses that turn an element into its gas."""

from dataclasses import dataclass

from peatwatch.accounting.choices import parse_choices
from peatwatch.accounting.factors import Factor, default_factor

CO2_PER_C = 44 / 12
CH4_PER_C = 16 / 12
N2O_PER_N = 44 / 28
GASES = ("CO2", "CH4", "N2O")


@dataclass(frozen=True)
class Gwp:
    """One set at one horizon. ``factors`` are the CH4 and N2O rows behind it."""

    name: str
    horizon: int
    factors: tuple[Factor, Factor]

    @property
    def ch4(self) -> float:
        return self.factors[0].value

    @property
    def n2o(self) -> float:
        return self.factors[1].value

    @property
    def label(self) -> str:
        return f"{self.name} GWP{self.horizon}"

    def of(self, gas: str) -> float:
        return 1.0 if gas == "CO2" else self.ch4 if gas == "CH4" else self.n2o


def gwp_set(name: str = "AR4", horizon: int = 100, *, fossil: bool = False) -> Gwp:
    """The GWPs of an assessment report. Only AR6 tells fossil methane from peatland methane.

    >>> gwp_set("AR6").ch4, gwp_set("ar6", fossil=True).ch4, gwp_set().label
    (27.0, 29.8, 'AR4 GWP100')
    """
    chosen = parse_choices(gwp=name, horizon=horizon)
    case = (chosen.gwp, str(chosen.horizon), "fossil" if fossil else "non_fossil")
    factors = (default_factor("gwp_ch4", *case), default_factor("gwp_n2o", *case))
    return Gwp(chosen.gwp, chosen.horizon, factors)
