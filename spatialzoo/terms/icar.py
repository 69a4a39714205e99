"""The spatial part of BYM2 (Riebler et al. 2016): a scaled intrinsic CAR on the finest units."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.base.errors import plural
from spatialzoo.gaussian.graphs import Car
from spatialzoo.model.data import ModelData
from spatialzoo.model.distributions import Beta, SdPrior
from spatialzoo.model.effects import Effects, Precision, Values, independent, placing
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import UNCHANGED, Parameter
from spatialzoo.model.term import EVERY_ROW, Moments, SpatialEffects

# Among fewer areas, a component's constraint all but fixes one area's effect, given the others'.
_FEWEST_TO_FREE = 20
_LARGEST_CENTRED = 30  # A larger component is constrained by kriging, which costs a solve.
_RIDGE = 1e-7  # So that the precision can be factorised where a component has no data.


def add_scaling_factors(data: ModelData) -> None:
    """Add each unit's scaling factor to the setup, with a note on the graph."""
    setup = data.setup
    term = ICAR(data)
    car = term.sorted_car
    setup.constants["scaling_factor"] = "unit", car.scale[np.argsort(term.order)]
    components = car.component.max() + 1
    islands = int((car.neighbours == 0).sum())
    note = f"The graph has {plural(car.count, 'area')} and {plural(len(car.edges), 'pair')} of neighbours"
    if components > 1:
        note += f", in {components:,} components"
    if car.linked_components > 1:
        setup.constants.attrs["component_levels"] = 1
        note += ", each with a level of its own"
    if islands and components > 1:
        note += f". That includes {plural(islands, 'island')}"
        note += "" if term.has_levels else ", with no spatial effect"
    setup.notes.append(f"{note}.")


class ICAR(SpatialEffects):
    """σ √(ρ/s) φ, where φ is an intrinsic CAR that sums to 0 in each component, and s scales it there.

    It declares σ and ρ, and leaves the rest of the variance σ² to an `IID` term: see `unstructured_sd`.
    Where several components have neighbours, each component also has a level, of sd `component_sd`.
    """

    is_on_units = True

    @cached_property
    def car(self) -> Car:
        """The graph, with the units in the fit's order."""
        return Car(self.data.units.edges, self.data.units.count)

    @cached_property
    def order(self) -> Array:
        """By component, and then by position."""
        units = self.data.units
        component = Car(np.argsort(units.order)[units.edges], units.count).component
        return np.asarray(units.order[np.argsort(component, kind="stable")])

    @cached_property
    def sorted_car(self) -> Car:
        """The graph, with the units in `order`."""
        edges = np.sort(np.argsort(self.order)[self.data.units.edges], axis=1)
        return Car(np.unique(edges, axis=0), self.data.units.count)

    @property
    def shares(self) -> sparse.csr_array:
        return self.data.units.shares

    @property
    def _unit_of_row(self) -> Array:
        return np.asarray(self.shares.indices)

    @property
    def _scaling_factor(self) -> Array:
        return self.data.setup["scaling_factor"]

    @property
    def has_levels(self) -> bool:
        """Whether each component has a level of its own."""
        return bool(self.data.setup.constants.attrs.get("component_levels"))

    def parameters(self) -> list[Parameter]:
        priors = self.data.priors
        found = [
            Parameter("sigma", SdPrior(priors.sigma), "the spatial sd σ", start=-0.7),
            Parameter("rho", Beta(priors.rho), "the spatial share ρ", unit=UNCHANGED, start=0.0),
        ]
        if self.has_levels:
            meaning = "the sd of the levels of the graph's components"
            found.append(Parameter("component_sd", SdPrior(priors.sigma), meaning, start=-1.0))
        return [*found, Parameter("spatial", dims={"unit": self.data.units.count})]

    @property
    def unstructured_sd(self) -> Callable[[Draws], Array]:
        """A function from draws to (draws, units): σ √(1 − ρ); or σ for an island, which has no φ."""
        return partial(_unstructured_sd, self.car.neighbours > 0)

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        sds = draws["sigma"] * np.sqrt(draws["rho"])
        spatial = np.array([sd * self.car.simulate(rng) for sd in sds]) / np.sqrt(self._scaling_factor)
        if self.has_levels:
            spatial += draws["component_sd"][:, None] * self.car.simulate_levels(len(sds), rng)
        return {"spatial": spatial}

    def at(self, draws: Draws, locations: Locations) -> Moments:
        return Moments(draws["spatial"].T[locations.unit])

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> Array:
        return np.asarray(draws["spatial"].T[self._unit_of_row[rows]])

    def left_out(self, draws: Draws) -> Moments:
        """The intercept takes up a large component's level, so an area there follows only its neighbours."""
        car = self.car
        spatial = draws["spatial"].T
        is_free = np.bincount(car.component)[car.component] >= _FEWEST_TO_FREE
        neighbours = np.maximum(car.neighbours, 1)
        mean = np.where(is_free[:, None], (car.adjacency @ spatial) / neighbours[:, None], spatial)
        variance = np.outer(is_free / (self._scaling_factor * neighbours), draws["sigma"] ** 2 * draws["rho"])
        if self.has_levels:  # Only its own row informs an island's level.
            mean[car.neighbours == 0] = 0
            variance[car.neighbours == 0] = draws["component_sd"] ** 2
        unit = self._unit_of_row
        is_alone = (self.data.units.rows_in_unit[unit] == 1)[:, None]
        return Moments(np.where(is_alone, mean[unit], spatial[unit]), is_alone * variance[unit])

    @cached_property
    def structure(self) -> sparse.csr_array:
        """The precision of φ/√s, in `order`."""
        car = self.sorted_car
        proper = laplacian(car.adjacency) + _RIDGE * sparse.eye_array(car.count)
        return sparse.csr_array(sparse.diags_array(self._scaling_factor[self.order]) @ proper)

    @property
    def component(self) -> Array:
        return self.sorted_car.component

    def precision(self, values: Values) -> Precision:
        """Without the components' levels."""
        car = self.sorted_car
        return _precision(self.structure, car.count - car.component.max() - 1, values)

    def effects(self) -> list[Effects]:
        """A small component has a proper prior, less its mean. A large one is constrained."""
        car = self.sorted_car
        sizes = np.bincount(car.component)
        is_small = sizes <= _LARGEST_CENTRED
        member = placing(car.component, len(sizes))
        small = member[is_small]
        means = sparse.csr_array(small.T @ (small / sizes[is_small, None]))
        to_parameter = placing(self.order) @ (sparse.eye_array(car.count) - means)
        precision = partial(_precision, self.structure + means, car.count - int((~is_small).sum()))
        xy = None if self.data.setup.schema.placeless else self.data.units.centres[self.order]
        constraints = member[~is_small].toarray()
        found = [Effects("spatial", self.shares @ to_parameter, precision, to_parameter, constraints, xy)]
        if self.has_levels:
            to_parameter = placing(self.order) @ member.T
            precision = partial(_precision_of_levels, len(sizes))
            found.append(Effects("spatial", self.shares @ to_parameter, precision, to_parameter, sizes[None]))
        return found

    def stan_data(self, order: Array) -> dict[str, Any]:
        car = self.sorted_car
        sizes = np.bincount(car.component)
        return {
            "S": car.count,
            "E": len(car.edges),
            "K": len(sizes),
            "area": np.argsort(self.order)[self._unit_of_row][order] + 1,
            "s": self._scaling_factor[self.order],
            "left": car.edges[:, 0] + 1,
            "right": car.edges[:, 1] + 1,
            "linked": 1.0 * (car.neighbours > 0),
            "component": car.component + 1,
            "component_starts": np.r_[0, np.cumsum(sizes)] + 1,
            "rho_shapes": list(self.data.priors.rho),
            "has_levels": int(self.has_levels),
        }


def _unstructured_sd(is_linked: Array, draws: Draws) -> Array:
    return np.asarray(draws["sigma"][:, None] * np.sqrt(1 - np.outer(draws["rho"], is_linked)))


def _precision(structure: sparse.csr_array, rank: int, values: Values) -> Precision:
    variance = values["sigma"] ** 2 * values["rho"]
    return Precision(structure / variance, -rank * np.log(variance) / 2)


def _precision_of_levels(count: int, values: Values) -> Precision:
    """Their constraint takes away one dimension."""
    sd = values["component_sd"]
    return Precision(independent(np.full(count, sd)).matrix, -(count - 1) * float(np.log(sd)))
