"""Carry the two layers' values, weights and covariates onto the atoms of a layout."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, plural, require
from spatialzoo.fields.supports.layout import Layout
from spatialzoo.fields.supports.system import Field
from spatialzoo.io.read import is_raster
from spatialzoo.io.table import Table
from spatialzoo.observations import Observations, check_design, suspects
from spatialzoo.observations.bands import read_weights
from spatialzoo.space.anisotropy import Anisotropy
from spatialzoo.space.overlay import intersect, require_disjoint
from spatialzoo.space.places import is_point


@dataclass(frozen=True)
class Column:
    """A weight or one term of the design, on whichever layers know it."""

    name: str
    source: Array | None
    target: Array | None
    is_amount: bool  # It adds up over areas, as a count does.
    over: Callable[[Array], Array] | None = None  # From a raster: its totals over any polygons.

    def on(self, sources: Array | slice, targets: Array | slice) -> "Column":
        return replace(
            self,
            source=None if self.source is None else self.source[sources],
            target=None if self.target is None else self.target[targets],
        )


@dataclass(frozen=True)
class Layers:
    """Projected sources and targets. `values` is NaN for a source with no estimate."""

    sources: Array
    values: Array
    errors: Array
    targets: Array
    total: bool
    weight: Column | None
    covariates: list[Column]

    def mapped(self, anisotropy: Anisotropy) -> "Layers":
        weight, back = self.weight, Anisotropy(anisotropy.ratio, (anisotropy.bearing + 90) % 180)
        if weight and (over := weight.over):
            weight = replace(weight, over=lambda shapes: over(back.shapes(shapes)))
        return replace(
            self,
            sources=anisotropy.shapes(self.sources),
            targets=anisotropy.shapes(self.targets),
            weight=weight,
        )

    def for_targets(self, rows: Array) -> "Layers":
        return replace(
            self,
            targets=self.targets[rows],
            weight=self.weight and self.weight.on(slice(None), rows),
            covariates=[column.on(slice(None), rows) for column in self.covariates],
        )

    def field(self, notes: list[str], scale: float | None = None) -> Field:
        layout = Layout.build(self.sources, self.targets, scale)
        require(
            not len(self.targets) or (layout.target >= 0).any(),
            "No target meets any source. Check the two layers' CRSs.",
        )
        known = ~np.isnan(self.values)
        if self.weight:
            layout, known = self._weighted(layout, known, notes)
        values, errors = self.values, self.errors
        if self.total and layout.area[layout.source >= 0].any():
            mass = layout.source_sums(layout.mass)
            values, errors = values / mass, errors / mass**2
        columns = [self._term(layout, column) for column in self.covariates]
        source_x = np.column_stack([np.ones(layout.sources), *(c[0] for c in columns)])
        atom_x = np.column_stack([np.ones(len(layout.source)), *(c[1] for c in columns)])
        if lacking := int((known & np.isnan(source_x).any(axis=1)).sum()):
            notes.append(f"{plural(lacking, 'source')} left out: no target gives them a covariate.")
        observed = np.flatnonzero(known & ~np.isnan(source_x).any(axis=1))
        require(len(observed) >= source_x.shape[1], "There are too few sources for this regression.")
        check_design(source_x[observed, 1:], [column.name for column in self.covariates])
        centre, spread = source_x[observed].mean(axis=0), source_x[observed].std(axis=0)
        centre[0], spread[0] = 0, 1
        source_x, atom_x = (source_x - centre) / spread, np.nan_to_num((atom_x - centre) / spread)
        return Field(layout, observed, values[observed], errors[observed], source_x[observed], atom_x)

    def _amounts(self, layout: Layout, column: Column) -> Array:
        """An amount, shared out among the atoms. NaN where neither layer tells."""
        if column.over:
            return column.over(layout.shapes)
        size = layout.mass
        inside = layout.target >= 0
        if column.target is None:
            assert column.source is not None
            return np.asarray((column.source / layout.source_sums(size))[layout.source] * size)
        with np.errstate(divide="ignore", invalid="ignore"):
            covered = layout.target_sums(layout.area) / shapely.area(self.targets)
            amount = column.target * np.minimum(covered, 1)
            amounts = np.where(inside, layout.target_atoms.T @ amount, 0)
            placed = layout.source_sums(amounts)
            rest = placed / layout.source_sums(size * inside) * layout.source_sums(size * ~inside)
        if column.source is None:
            return np.where(inside, amounts, rest[layout.source])
        rest = np.where(np.isnan(column.source), rest, np.maximum(column.source - placed, 0))
        return layout.raked(np.where(inside, amounts, rest[layout.source]), column.source, amount)

    def _weighted(self, layout: Layout, known: Array, notes: list[str]) -> tuple[Layout, Array]:
        assert self.weight
        mass = self._amounts(layout, self.weight)
        held = layout.source_sums(np.nan_to_num(mass))
        require(held[known].sum() > 0, f"The weights {self.weight.name!r} are zero in every source.")
        empty = held <= 0
        # A source without weight says nothing about density. Its own total is shared out by area.
        ratio = np.abs(self.values[known & ~empty]).sum() / held[known].sum()
        stand_in = np.abs(np.nan_to_num(self.values)) / ratio if self.total and ratio else 0 * held
        stand_in = np.maximum(stand_in, 1e-9 * held.mean()) / layout.source_sums(layout.area)
        mass = np.where(empty[layout.source], stand_in[layout.source] * layout.area, mass)
        if count := int((empty & known).sum()):
            notes.append(f"{plural(count, 'source')} without {self.weight.name!r} shared out by area.")
        return layout.weighted(mass, self.total), known

    def _term(self, layout: Layout, column: Column) -> tuple[Array, Array]:
        """A covariate's average over each source, and over each atom."""
        areal_sources, areal_targets = (not is_point(x).any() for x in (self.sources, self.targets))
        if column.is_amount and areal_sources and areal_targets:
            atoms = self._amounts(layout, column) / np.maximum(layout.mass, 1e-300)
            return layout.source_atoms @ atoms, atoms
        source = column.source
        if source is None:
            assert column.target is not None
            source = self._from_targets(layout, column, areal_sources, areal_targets)
        elif column.is_amount and areal_sources:
            source = source / layout.source_sums(layout.mass)
        if column.target is None:
            require(areal_sources, f"The targets need the covariate {column.name!r} too.")
            return source, source[layout.source]
        atoms = np.where(layout.target >= 0, column.target[layout.target], source[layout.source])
        return (layout.source_atoms @ atoms if areal_sources else source), atoms

    def _from_targets(self, layout: Layout, column: Column, sources: bool, targets: bool) -> Array:
        assert column.target is not None
        if sources:
            weight = np.where(layout.target >= 0, layout.mass if targets else 1.0, 0)
            with np.errstate(invalid="ignore"):
                return layout.source_sums(weight * column.target[layout.target]) / layout.source_sums(weight)
        require(targets, f"The sources need the covariate {column.name!r} too.")
        pieces, values = intersect(self.sources, self.targets), np.full(layout.sources, np.nan)
        values[pieces.shape] = column.target[pieces.unit]
        return values


def read_layers(
    data: Observations,
    table: Table,
    shapes: Array,
    names: list[str],
    classes: list[str],
    weights: Any,
    total: bool,
) -> tuple[Layers, Array, list[str]]:
    """The layers, the target rows that they hold, and notes."""
    notes: list[str] = []
    covariates = [term for name in names for term in _terms(data, table, name, name in classes, total)]
    weight = _weights(data, table, weights) if is_raster(weights) or weights else None
    usable, present = ~shapely.is_missing(shapes), ~shapely.is_missing(data.geometry)
    values = data.values.copy()
    for column in [*covariates, *([weight] if weight else [])]:
        if column.target is not None:
            usable &= ~np.isnan(column.target)
        elif column.source is not None:
            present &= ~np.isnan(column.source)
    if lost := int((data.usable & ~present).sum()):
        notes.append(f"{plural(lost, 'source')} left out: a covariate or a weight is missing.")
    if skipped := int((~usable).sum()):
        notes.append(f"{plural(skipped, 'target')} left empty: a place, covariate or weight is missing.")
    require(usable.any(), f"No row of {table.name} can be used.")
    for name, layer in ((data.table.name, data.geometry[present]), (table.name, shapes[usable])):
        require(len(set(is_point(layer))) == 1, f"{name} mixes points and polygons. Split it in two.")
    errors = np.nan_to_num(data.errors)
    if data.are_points:
        present &= data.usable
    else:
        remedy = "Keep one layer of sources that do not."
        notes += require_disjoint(
            data.geometry[present],
            np.flatnonzero(present),
            data.schema.projection.metres,
            "The sources",
            remedy,
        )
    on_points = data.are_points or is_point(shapes[usable]).all()
    require(not (weight and on_points), "--weights needs polygons in both layers.")
    layers = Layers(
        data.geometry[present],
        values[present],
        errors[present],
        shapes[usable],
        total,
        weight and weight.on(present, usable),
        [column.on(present, usable) for column in covariates],
    )
    return layers, np.flatnonzero(usable), notes


def _tables_with(data: Observations, target: Table, name: str) -> list[Table | None]:
    tables = [table if table.find(name) else None for table in (data.table, target)]
    if not any(tables):
        try:
            target.column(name)
        except InputError as error:
            raise InputError(f"{error} Nor has {data.table.name}.") from None
    return tables


def _terms(data: Observations, target: Table, name: str, is_class: bool, total: bool) -> list[Column]:
    tables = _tables_with(data, target, name)
    first = next(filter(None, tables))
    is_class = is_class or bool(data.schema.covariates.get(name))
    schema = data.schema.with_covariates(
        first, [name], [name] if is_class else [], np.ones(len(first.frame), dtype=bool)
    )
    designs = [schema.design(table) if table else None for table in tables]
    is_number = not (schema.dates or any(schema.covariates.values()))
    for table, design in zip(tables, designs, strict=True):
        if table and design is not None and is_number:
            table.findings += suspects.sentinels(design[:, 0], name)
    is_amount = total and is_number
    return [
        Column(term, *(None if x is None else x[:, i] for x in designs), is_amount)  # type: ignore[call-arg, arg-type]
        for i, term in enumerate(schema.terms)
    ]


def _weights(data: Observations, target: Table, name: Any) -> Column:
    if is_raster(name):
        placed = read_weights(name, data.schema.projection, target.reading)
        placed.totals(data.shapes[~is_point(data.shapes)])  # For its checks.
        target.findings += placed.raster.findings
        return Column(placed.raster.bands[0], None, None, is_amount=True, over=placed.totals)
    found: list[Array | None] = []
    for table in _tables_with(data, target, name):
        found.append(values := table.numbers(name) if table else None)
        if table and values is not None and (values < 0).any():
            raise table.refusal(name, values, values < 0, "a weight cannot be negative.")
        if table and values is not None:
            table.findings += suspects.sentinels(values, name)
    return Column(name, found[0], found[1], is_amount=True)
