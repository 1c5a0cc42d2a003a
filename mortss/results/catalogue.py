"""The names and axes under which parameters are shown."""

from functools import cached_property
from itertools import product

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortss._words import listing
from mortss.blocks.base import Parameter
from mortss.core.structure import Structure
from mortss.data.mortality import Mortality
from mortss.errors import ModelError
from mortss.results.normalised import NormalisedModel


class Catalogue:
    """Its methods take an array for each reported parameter, ending in that parameter's own axes."""

    def __init__(self, structure: Structure, model: NormalisedModel, data: Mortality) -> None:
        self._reported, self._unused = model.reported, structure.curve.unused(model.params.curve)
        names = list(structure.curve.factor_names)
        self._labels = {
            "age": data.ages.tolist(),
            "population": data.populations,
            "factor": names,
            "other_factor": names,
        }
        self._counted_from = {"cohort": int(data.years[0] - data.ages[-1])}

    @cached_property
    def names(self) -> list[str]:
        """Like alpha[level,1], in the order of `elements`."""
        return [
            parameter.name + (f"[{','.join(map(str, where))}]" if where else "")
            for parameter in self._reported
            for where, shown in zip(product(*self._axes(parameter).values()), self._shown(parameter).flat, strict=True)
            if shown
        ]

    @cached_property
    def _places(self) -> dict[str, NDArray]:
        """For each whole parameter, the places of its elements among the `names`; -1 for those that are not shown."""
        places = {}
        count = 0
        for parameter in self._reported:
            shown = self._shown(parameter)
            places[parameter.name] = np.where(shown, count + np.cumsum(shown).reshape(shown.shape) - 1, -1)
            count += int(shown.sum())
        return places

    def places_of(self, name: str) -> NDArray:
        """Among the `names`: those of a whole parameter, that of one element, or none."""
        if name in self._places:
            return self._places[name][self._places[name] >= 0]
        return np.array([self.names.index(name)] if name in self.names else [], int)

    def locate(self, name: str, argument: str) -> NDArray:
        """The same, in the shape of what is named, which must exist. Elements that are not shown have -1."""
        if name in self._places and self._places[name].size:
            return self._places[name]
        if name in self.names:
            return np.array(self.names.index(name))
        similar = [known for known in self.names if known.partition("[")[0] == name.partition("[")[0]]
        wholes = [known for known, places in self._places.items() if places.size]
        raise ModelError(
            f"{argument} names {name!r}, which is no parameter of this model. The names are those of fit.params and "
            f"fit.estimates: {listing(similar or wholes, 12)}."
        )

    @property
    def places_in_reported(self) -> NDArray:
        """Those of the `names`, among all the elements."""
        return np.flatnonzero(np.concatenate([self._shown(parameter).ravel() for parameter in self._reported]))

    def from_elements(self, elements: NDArray) -> dict[str, NDArray]:
        """The whole parameters, by name. What stands for nothing is zero."""
        found = {}
        for parameter in self._reported:
            places = self._places[parameter.name]
            found[parameter.name] = np.where(places >= 0, elements[places], 0)
            if parameter.symmetric:
                found[parameter.name] += np.triu(found[parameter.name], 1).T
        return {name: value for name, value in found.items() if value.size}

    def elements(self, arrays: list[NDArray]) -> NDArray:
        """Side by side along one last axis."""
        pairs = zip(self._reported, arrays, strict=True)
        return np.concatenate([array[..., self._shown(own)] for own, array in pairs], axis=-1)

    def variables(self, arrays: list[NDArray], leading: tuple[str, ...]) -> dict[str, xr.DataArray]:
        found = {}
        for parameter, array in zip(self._reported, arrays, strict=True):
            if array.size:
                axes = self._axes(parameter)
                found[parameter.name] = xr.DataArray(array, axes, (*leading, *axes))
                if (unused := self._unused.get(parameter.name)) is not None:
                    found[parameter.name] = found[parameter.name][..., ~np.atleast_2d(unused).all(axis=0)]
        return found

    def _axes(self, parameter: Parameter) -> dict[str, list]:
        """Axes without labels count from 1."""
        sizes = zip(parameter.dims, np.shape(parameter.value), strict=True)
        return {
            dim: self._labels.get(dim) or (self._counted_from.get(dim, 1) + np.arange(size)).tolist()
            for dim, size in sizes
        }

    def _shown(self, parameter: Parameter) -> NDArray:
        every = np.ones(np.shape(parameter.value), bool)
        return np.triu(every) if parameter.symmetric else every & ~self._unused.get(parameter.name, ~every)
