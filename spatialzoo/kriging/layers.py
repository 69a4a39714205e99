"""Carry the two layers' values, weights and covariates onto the atoms of a layout."""

import dataclasses
from dataclasses import dataclass, replace

import numpy as np
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed, plural, require
from spatialzoo.gaussian.supports.layout import Layout
from spatialzoo.gaussian.supports.system import Field
from spatialzoo.kriging.rasters import Overlay, Rasters
from spatialzoo.kriging.weights import with_weights
from spatialzoo.observations import check_design
from spatialzoo.space.anisotropy import Anisotropy
from spatialzoo.space.overlay import intersect
from spatialzoo.space.places import is_point

NEARLY_WHOLE = 0.99  # To lack less of a polygon than this leaves is not worth a word.


@dataclass(frozen=True)
class Column:
    """A weight or one term of the design, on whichever layers know it."""

    name: str
    source: Array | None
    target: Array | None
    is_amount: bool  # It adds up over areas, as a count does.

    def on(self, sources: Array | slice, targets: Array | slice) -> "Column":
        return replace(
            self,
            source=None if self.source is None else self.source[sources],
            target=None if self.target is None else self.target[targets],
        )


@dataclass(frozen=True)
class Layers:
    """Projected sources and targets. `values` is NaN for a source with no estimate.

    A `weight` that neither layer has is that of the `rasters`. `findings` gathers what they lack.
    """

    sources: Array
    values: Array
    errors: Array
    targets: Array
    total: bool
    weight: Column | None
    covariates: list[Column]
    rasters: Rasters = dataclasses.field(default_factory=Rasters)
    findings: list[str] = dataclasses.field(default_factory=list)

    @property
    def from_points(self) -> bool:
        return bool(is_point(self.sources).all())

    @property
    def terms(self) -> list[str]:
        return [*(column.name for column in self.covariates), *self.rasters.terms]

    def in_transformed_coordinates(self, anisotropy: Anisotropy) -> "Layers":
        return replace(
            self,
            sources=anisotropy.shapes(self.sources),
            targets=anisotropy.shapes(self.targets),
            rasters=replace(self.rasters, anisotropy=anisotropy),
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
        if self.weight and not self.from_points:
            layout = self._weighted(layout, known, notes)
        overlay = self.rasters.on(layout, self.from_points)
        layout = overlay.layout
        values, errors = self.values, self.errors
        if self.total and not self.from_points:
            mass = layout.source_sums(layout.mass)
            values, errors = values / mass, errors / mass**2
        columns = [self._term(layout, column) for column in self.covariates]
        source_x = np.column_stack([np.ones(layout.sources), *(c[0] for c in columns)])
        atom_x = np.column_stack([np.ones(len(layout.source)), *(c[1] for c in columns)])
        if lacking := int((known & np.isnan(source_x).any(axis=1)).sum()):
            notes.append(f"{plural(lacking, 'source')} left out: no target gives them a covariate.")
        source_bands, atom_bands = self._bands(overlay, known)
        source_x = np.hstack([source_x, source_bands])
        observed = np.flatnonzero(known & ~np.isnan(source_x).any(axis=1))
        require(len(observed) >= source_x.shape[1], "There are too few sources for this regression.")
        check_design(source_x[observed, 1:], self.terms)
        centre, spread = source_x[observed].mean(axis=0), source_x[observed].std(axis=0)
        centre[0], spread[0] = 0, 1

        def standardised(*columns: Array) -> Array:
            return np.asarray(np.nan_to_num((np.hstack(columns) - centre) / spread))

        if cells := overlay.cells:
            cells = replace(cells, x=standardised(atom_x[layout.rule.owner[cells.node]], cells.x))
        return Field(
            layout,
            observed,
            values[observed],
            errors[observed],
            standardised(source_x[observed]),
            standardised(atom_x, atom_bands),
            cells=cells,
        )

    def _bands(self, overlay: Overlay, known: Array) -> tuple[Array, Array]:
        """The rasters' covariates, for each source and each atom. An atom with none has its source's."""
        layout, atom_x = overlay.layout, overlay.atom_x
        has_value = np.asarray(~np.isnan(atom_x).any(axis=1))
        with np.errstate(invalid="ignore"):
            source_x = layout.source_atoms @ np.nan_to_num(atom_x * has_value[:, None])
            source_x /= (layout.source_atoms @ has_value)[:, None]
        if self.from_points or not self.rasters.bands:
            return source_x, atom_x
        covered = (layout.source_atoms @ overlay.covered)[known]
        names = listed([repr(band.name) for band in self.rasters.bands])
        if count := int((covered == 0).sum()):
            self.findings.append(
                f"{plural(count, 'source')} left out: the rasters have no value of {names} there. What they "
                "hold is predicted from the other sources, at average covariates."
            )
        if count := int(((covered > 0) & (covered < NEARLY_WHOLE)).sum()):
            self.findings.append(
                f"The rasters have no value of {names} in part of {plural(count, 'source')}. Those parts "
                "were given the average of the cells around them."
            )
        return source_x, np.where(has_value[:, None], atom_x, source_x[layout.source])

    def _amounts(self, layout: Layout, column: Column) -> Array:
        """An amount, shared out among the atoms. NaN where neither layer tells."""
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

    def _weighted(self, layout: Layout, known: Array, notes: list[str]) -> Layout:
        assert self.weight
        if raster := self.rasters.weights:
            mass = raster.totals(self.rasters.untransformed(layout.shapes))
            unknown_area = self._area_without_weights(layout, known)
        else:
            mass = self._amounts(layout, self.weight)
            unknown_area = np.zeros(len(mass))
        held = layout.source_sums(np.nan_to_num(mass))
        require(held[known].sum() > 0, f"The weights {self.weight.name!r} are zero in every source.")
        if count := int(((held <= 0) & (layout.source_sums(unknown_area) == 0) & known).sum()):
            notes.append(f"{plural(count, 'source')} without {self.weight.name!r} shared out by area.")
        return with_weights(layout, mass, unknown_area, self.values, self.total)

    def _area_without_weights(self, layout: Layout, known: Array) -> Array:
        """Of each atom: beyond the raster of weights, or in its no-data cells."""
        raster = self.rasters.weights
        assert raster and self.weight
        of_sources = raster.known_share(self.rasters.untransformed(self.sources))
        extends_out = of_sources[layout.source] < 1
        share = np.ones(len(extends_out))
        share[extends_out] = raster.known_share(self.rasters.untransformed(layout.shapes[extends_out]))
        if count := int((of_sources[known] < NEARLY_WHOLE).sum()):
            self.findings.append(
                f"The weights {self.weight.name!r} are unknown in part or all of {plural(count, 'source')}, "
                f"beyond {raster.raster.name} or in its no-data cells. Weight was assumed there, spread "
                "evenly. Give weights that cover the sources, with 0 where there are none."
            )
        return layout.area * (1 - share)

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
            require(
                areal_sources,
                f"The targets need the covariate {column.name!r} too, as a column or in --rasters.",
            )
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
