"""The names and axes under which parameters are shown."""

from itertools import product

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortss._blocks import Parameter
from mortss._structure import Structure
from mortss.data.mortality import Mortality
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

    @property
    def names(self) -> list[str]:
        """Like alpha[level,1], in the order of `elements`."""
        return [
            parameter.name + (f"[{','.join(map(str, where))}]" if where else "")
            for parameter in self._reported
            for where, shown in zip(product(*self._axes(parameter).values()), self._shown(parameter).flat, strict=True)
            if shown
        ]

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
