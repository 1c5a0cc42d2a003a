"""Deaths by cause, year and age, with the adjustments of Arnold and Sherris (2013)."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._words import listing, require_choice
from mortss.data.labels import age_label
from mortss.data.mortality import Mortality, Range
from mortss.data.stacking import concat
from mortss.errors import DataError

MAIN_CAUSES = ("infectious", "neoplasms", "circulatory", "respiratory", "external")
REST = "other"
NINETEEN_GROUPS = (0, 1, *range(5, 90, 5))
_YEARS_COMPARED = 2  # on each side of a change of classification


@dataclass(frozen=True, eq=False, repr=False)
class Causes:
    """One population's deaths split by cause; `causes["circulatory"]` is ordinary Mortality data.

    data: a population for each cause, "other" included, all with the same exposures.
    revision: the classification in force, by year.
    """

    data: Mortality
    revision: pd.Series

    @property
    def names(self) -> list[str]:
        return self.data.populations

    def __getitem__(self, cause: str) -> Mortality:
        if cause not in self.names:
            raise DataError(f"No cause {cause!r}. There are: {listing(self.names, 20)}.")
        return replace(self.data[cause], name=f"{self.data.name}, {cause}")

    @property
    def total(self) -> Mortality:
        """All causes together."""
        deaths = self.data.deaths.sum("population", skipna=False)
        return replace(self[self.names[0]], deaths=deaths, name=self.data.name, _all_causes=True)

    def select(self, *, ages: Range | None = None, years: Range | None = None) -> "Causes":
        data = self.data.select(ages=ages, years=years)
        return Causes(data, self.revision.loc[data.years])

    def standardised_rates(self, standard: int | None = None) -> pd.DataFrame:
        """(year, cause): the death rates if the ages were always those of year `standard`, by default the last."""
        return (
            (self.data.rates * self._weights(standard))
            .sum("age", skipna=False)
            .T.to_pandas()
            .rename_axis(columns="cause")
        )  # type: ignore[return-value]

    def standardised(self, standard: int | None = None) -> Mortality:
        """The standardised rates as Mortality data with one age group, for `ms.Joint(ms.Level())`.

        The exposures are effective ones: Poisson deaths at them are as noisy as the standardised rates are.
        """
        weights, rates = self._weights(standard), self.standardised_rates(standard)
        usual = self.data.rates.mean("year")
        exposures = (weights * usual).sum("age") / (weights**2 * usual / self.data.exposures).sum("age", skipna=False)
        ages = [age_label(self.data.ages[0], self.data.widths.sum())]
        columns = {name: exposures.sel(population=name).values[:, None] for name in self.names}
        return _stack(
            {name: rates[[name]].to_numpy() * size for name, size in columns.items()},
            columns,
            ages,
            self.data.years,
            self.data.name,
            self.data.sex,
        )

    def comparability_ratios(self) -> pd.DataFrame:
        """(first year of a revision, cause): its first two years' standardised rate over that of the two before."""
        rates = self.standardised_rates().dropna()
        revision = self.revision.loc[rates.index]
        spells = [part for _, part in rates.groupby((revision != revision.shift()).cumsum())]
        ratios = {
            new.index[0]: new.head(_YEARS_COMPARED).mean() / old.tail(_YEARS_COMPARED).mean()
            for old, new in pairwise(spells)
        }
        table = pd.DataFrame(list(ratios.values()), pd.Index(list(ratios), name="year"), rates.columns, dtype=float)
        for year, row in table.iterrows():
            if len(absent := row.index[~(np.isfinite(row) & (row > 0))]):
                raise DataError(f"{self.data.name}: no deaths from {listing(absent)} next to the change of {year}.")
        return table

    def comparable(self, reference: str = "latest", *, keep_total: bool = False) -> "Causes":
        """Remove the steps at changes of classification, by one ratio for each cause and change.

        reference: whose deaths stay as they are, the "latest" revision's or the "earliest" (as in the papers).
        keep_total: scale each cell's causes to add up to its observed deaths again. The ratios also remove about two
            years of real change at each revision, and this puts back the part that all causes share.
        """
        require_choice("reference", reference, ["latest", "earliest"])
        level = self.comparability_ratios().reindex(self.data.years, fill_value=1.0).cumprod()
        factor = level.iloc[-1 if reference == "latest" else 0] / level
        deaths = self.data.deaths * factor.to_numpy().T[:, :, None]
        if keep_total:
            adjusted = deaths.sum("population", skipna=False)
            deaths = deaths * (self.total.deaths / adjusted.where(adjusted != 0, 1))
        kept = self.revision.dropna().iloc[-1 if reference == "latest" else 0]
        return Causes(
            replace(self.data, deaths=deaths.rename("deaths")), self.revision.mask(self.revision.notna(), kept)
        )

    def _weights(self, standard: int | None) -> xr.DataArray:
        total = self.total
        complete = total.years[total.observed.all("age").values]
        if not len(complete) or (standard is not None and standard not in complete):
            raise DataError(f"{total.name}: the standard must be a year with data at every age: {listing(complete)}.")
        people = total.exposures.sel(year=complete[-1] if standard is None else standard, drop=True)
        return people / people.sum()

    def __repr__(self) -> str:
        revisions = listing(self.revision.dropna().unique())
        return f"Causes({listing(self.names, 10)}; {revisions}; {self.total!r})"


def from_tables(
    deaths: dict[str, pd.DataFrame], exposures: pd.DataFrame, revision: pd.Series, name: str, sex: str
) -> Causes:
    """From (year, first age of group) tables whose last group is open."""
    if not len(years := revision.index.intersection(exposures.dropna(how="all").index)):
        raise DataError(f"{name}: the deaths and the population have no year in common.")
    starts = list(exposures.columns)
    ages = [age_label(start, width) for start, width in zip(starts, np.diff([*starts, np.inf]), strict=True)]
    tables = {cause: table.reindex(revision.index).to_numpy() for cause, table in deaths.items()}
    sizes = dict.fromkeys(tables, exposures.reindex(revision.index).to_numpy())
    data = _stack(tables, sizes, ages, revision.index.to_numpy(), name, sex)
    causes = Causes(data, revision.reindex(data.years).rename_axis("year").rename("revision"))
    return causes.select(years=(years.min(), years.max()))


def grouped_exposures(population: Mortality, starts: list[int], sex: str) -> pd.DataFrame:
    if population.populations or np.isfinite(population.widths[-1]) or population.sex != sex:
        raise DataError(f"The exposures must be of one population, of sex {sex!r}, from age 0 to an open group.")
    return population.group_ages(starts).exposures.to_pandas()  # type: ignore[return-value]


def _stack(
    deaths: dict[str, NDArray], exposures: dict[str, NDArray], ages: list[str], years: NDArray, name: str, sex: str
) -> Mortality:
    members = {
        cause: Mortality.from_arrays(table, exposures[cause], ages=ages, years=years, name=name, sex=sex)
        for cause, table in deaths.items()
    }
    return replace(concat(members), name=name, sex=sex, _all_causes=False)
