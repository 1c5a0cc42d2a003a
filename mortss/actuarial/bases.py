"""Several sets of death rates as one basis."""

from collections.abc import Callable, Mapping
from typing import Any

from mortss._words import listing
from mortss.actuarial.matching import Population
from mortss.actuarial.rates import DeathRates
from mortss.actuarial.valuation import Basis
from mortss.errors import DataError


class Bases(Basis):
    """For valuing members, and their spouses, on several bases at once: `Bases({"female": women, "male": men})`.

    Each is a standard table's DeathRates, or one population's Forecast. A member gets that of their sex, or the one
    that their `population` names. One that does not say its sex is taken to be for the sex that is its name.
    """

    def __init__(self, bases: Mapping[str, DeathRates]) -> None:
        if not isinstance(bases, Mapping) or not bases:
            raise DataError("Bases takes a dict of death rates by name, such as {'female': women, 'male': men}.")
        self._bases = {str(name): basis for name, basis in bases.items()}
        for name, basis in self._bases.items():
            if not isinstance(basis, DeathRates) or "population" in basis.central.dims:
                raise DataError(f"{name!r} is not one population's DeathRates or Forecast.")
            if {name, basis._sex} == {"female", "male"}:
                raise DataError(f"The basis that is named {name!r} is for {basis._sex}s.")
        if len(seeds := {basis.seed for basis in self._bases.values() if basis._draws_id}) > 1:
            raise DataError(
                f"The forecasts need one seed, for their draws to be joint. They have {listing(sorted(seeds))}."
            )
        if len(counts := {basis.rates.sizes["draw"] for basis in self._bases.values()}) > 1:
            raise DataError(f"The bases need the same number of draws, and have {listing(sorted(counts))}.")

    def _populations(self) -> dict[str, Population]:
        found = {}
        for name, basis in self._bases.items():
            (population,) = basis._populations().values()
            found[name] = population._replace(sex=name) if name in ("female", "male") else population
        return found

    def _rates_by_name(self) -> Callable[[str], Any]:
        return self._bases.__getitem__

    def _default_year(self) -> int:
        return max(self._bases.values(), key=lambda basis: basis._present)._default_year()

    def __repr__(self) -> str:
        return f"Bases({listing(self._bases)})"
