"""Read the two layers, and their weights and covariates."""

from typing import Any

import numpy as np
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, listed, plural, require
from spatialzoo.io.read import is_raster
from spatialzoo.io.table import Table
from spatialzoo.kriging.formula import FormulaTerms
from spatialzoo.kriging.layers import Column, Layers
from spatialzoo.kriging.rasters import Band, Rasters
from spatialzoo.observations import Observations, suspects
from spatialzoo.observations.bands import Bands, read_weights
from spatialzoo.space.overlay import require_disjoint
from spatialzoo.space.places import centres, is_point


def read_layers(
    data: Observations,
    table: Table,
    shapes: Array,
    names: list[str],
    classes: list[str],
    weights: Any,
    total: bool,
    rasters: Any = None,
) -> tuple[Layers, Array, list[str]]:
    """The layers, the target rows that they hold, and notes."""
    notes: list[str] = []
    usable, present = ~shapely.is_missing(shapes), ~shapely.is_missing(data.geometry)
    given = Bands.read(rasters, data.schema.projection, table.reading)
    terms = None if data.schema.is_plain else FormulaTerms(data, table, shapes, given, notes)
    if terms:
        names = [name for name in names if name not in data.schema.covariates]
        require(not names, f"The source has a formula, so write {listed(names or [''])} into that.")
        bands, covariates = terms.bands, terms.of_tables
    else:
        bands = _bands(data, table, given, names, classes, notes)
        names = [name for name in names if not given.find(name)]
        covariates = [term for name in names for term in _terms(data, table, name, name in classes, total)]
    weight, weights_raster = None, None
    if is_raster(weights):
        weights_raster = read_weights(weights, data.schema.projection, table.reading)
        notes += weights_raster.raster.notes
        weight = Column(weights_raster.raster.bands[0], None, None, is_amount=True)
    elif weights:
        weight = _weights(data, table, weights)
    to_points = bool(is_point(shapes[usable]).all())
    for band in bands:
        if data.are_points:
            present[present] &= _has_value(band, data.geometry[present], data.table.name, notes)
        if to_points and usable.any():
            usable[usable] &= _has_value(band, shapes[usable], table.name, notes)
    if terms:
        usable &= terms.are_defined
    values = data.values.copy()
    for column in [*covariates, *([weight] if weight else [])]:
        if column.target is not None:
            usable &= ~np.isnan(column.target)
        elif column.source is not None:
            present &= ~np.isnan(column.source)
    if lost := int((data.usable & ~present).sum()):
        notes.append(f"{plural(lost, 'source')} left out: a covariate or a weight is missing.")
    if skipped := int((~usable).sum()):
        notes.append(f"{plural(skipped, 'target')} left empty: a location, covariate or weight is missing.")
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
    require(not (weight and to_points), "--weights needs polygons as targets: a point has no parts to weigh.")
    require(
        not (weight and data.are_points and not weights_raster),
        "--weights needs polygons in both layers, if it is a column. From points, give a raster of weights.",
    )
    layers = Layers(
        data.geometry[present],
        values[present],
        errors[present],
        shapes[usable],
        total,
        weight and weight.on(present, usable),
        [column.on(present, usable) for column in covariates],
        Rasters(bands, weights_raster, columns=terms.of_bands if terms else None),
    )
    return layers, np.flatnonzero(usable), notes


def _bands(
    data: Observations, target: Table, given: Bands, names: list[str], classes: list[str], notes: list[str]
) -> list[Band]:
    """The bands among the named covariates, or else all; with the classes that the sources have."""
    if not given.rasters:
        return []
    terms = [name for name in names if name not in classes]
    if data.schema.formula is None:
        terms = given.covariates(terms, classes)
    chosen = [name for name in [*terms, *classes] if given.find(name)]
    class_bands = [given.find(name) for name in [*classes, *data.schema.classes]]
    bands: list[Band] = []
    for name in chosen:
        found = given.find(name)
        assert found
        placed, position = found
        if any(band.placed is placed and band.position == position for band in bands):
            continue
        bands.append(Band.seen_from(data.shapes, name, placed, position, found in class_bands))
        is_column = target.find(name) or (data.table.find(name) and name not in data.schema.bands)
        notes.append(
            f"{name!r} comes from {placed.raster.name}{', not from the column' if is_column else ''}."
        )
    notes += given.unused(chosen)
    notes += [note for placed in given.rasters for note in placed.raster.notes]
    return bands


def _has_value(band: Band, points: Array, layer: str, notes: list[str]) -> Array:
    found = ~np.isnan(band.design(centres(points))).any(axis=1)
    if lacking := int((~found).sum()):
        unseen = "" if band.levels is None else ", or a class that no source has,"
        rows = plural(lacking, "row")
        notes.append(f"{band.name!r} has no value{unseen} for {rows} of {layer}.")
    return np.asarray(found)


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
    schema = data.schema.only([]).with_covariates(
        first, [name], [name] if is_class else [], np.ones(len(first.frame), dtype=bool)
    )
    designs = [schema.variables_in(table) if table else None for table in tables]
    is_number = not (schema.dates or any(schema.covariates.values()))
    for table, design in zip(tables, designs, strict=True):
        if table and design is not None and is_number:
            table.findings += suspects.sentinels(design[:, 0], name)
    is_amount = total and is_number
    return [
        Column(term, *(None if x is None else x[:, i] for x in designs), is_amount)  # type: ignore[call-arg, arg-type]
        for i, term in enumerate(schema.terms)
    ]


def _weights(data: Observations, target: Table, name: str) -> Column:
    found: list[Array | None] = []
    for table in _tables_with(data, target, name):
        found.append(values := table.numbers(name) if table else None)
        if table and values is not None and (values < 0).any():
            raise table.refusal(name, values, values < 0, "a weight cannot be negative.")
        if table and values is not None:
            table.findings += suspects.sentinels(values, name)
    return Column(name, found[0], found[1], is_amount=True)
