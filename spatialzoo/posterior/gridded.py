"""Prediction at every cell of a raster or a grid, window by window."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from spatialzoo.base import limits, workers
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require, require_choice
from spatialzoo.base.progress import progress_bar, say, warn
from spatialzoo.families import predictive
from spatialzoo.families.normal import Wanted
from spatialzoo.io.atomic import check_writable
from spatialzoo.io.lattice import Lattice, Window
from spatialzoo.io.raster import GEOTIFF, NETCDF
from spatialzoo.io.raster_out import as_dataset, write_raster
from spatialzoo.io.read import Source, read_raster
from spatialzoo.io.table import Reading, Table
from spatialzoo.observations.bands import Bands
from spatialzoo.observations.pieces import Targets
from spatialzoo.observations.targets import beyond_hull, beyond_range, unseen_warning, wanted_at
from spatialzoo.posterior.groups import EVERY_ROW
from spatialzoo.posterior.messages import negative_results, tell_of_empty, tell_of_unused
from spatialzoo.posterior.posterior_predictive import PosteriorPredictive
from spatialzoo.posterior.request import AVERAGE, Request
from spatialzoo.posterior.strata import in_units
from spatialzoo.posterior.tabular import RowPrediction
from spatialzoo.space.gridding import Domain
from spatialzoo.space.places import parse_crs
from spatialzoo.space.regridding import summed_into
from spatialzoo.space.zonal import Placed, reprojected

_TILES_PER_CORE = 4
_TILES_ON_CLUSTER = 64
_MOST_CELLS_ADDED = 25_000_000
_WEIGHTS = "summed weights"


@dataclass
class _Tally:
    """What is counted window by window, to tell the user at the end."""

    asked: int = 0
    usable: int = 0  # Cells that have all their covariates.
    answered: int = 0
    partial: int = 0  # Cells that a raster of exposures or weights covers only in part.
    exposure: float = 0.0
    far_off: Counter[str] = field(default_factory=Counter)  # Cells, by the words that describe them.
    unseen: dict[str, Counter[str]] = field(default_factory=dict)  # Cells, by covariate and unseen class.
    undefined: Counter[str] = field(default_factory=Counter)  # Cells, by the term that has no value there.
    on_groups: list[str] = field(default_factory=list)
    negative: list[Array] = field(default_factory=list)  # The mean and lower bound, where that is below 0.


@dataclass
class CellPrediction:
    """Predicts at the cells of a raster or a grid. Make one with `on_raster` or `on_grid`.

    Attributes:
        fit: A fit or a stack.
        template: A user's raster. Its cells that hold data are predicted.
        domain: A grid, in place of that raster.
        request: What the user asked for.
    """

    fit: PosteriorPredictive
    template: Placed | None
    domain: Domain | None
    request: Request
    _tally: _Tally = field(default_factory=_Tally, init=False)

    def __post_init__(self) -> None:
        request = self.request
        require(
            request.by or request.weights is None,
            "--weights is for polygons or --by; a raster's cells are predicted one by one.",
        )
        require(
            request.by or request.kind == AVERAGE,
            "--kind total sums over polygons or groups. Add --by BAND, or --by all for one total.",
        )
        if self.fit.needs_covariates:
            request.bands.require_covariates(self.fit.schema, None)

    @classmethod
    def on_grid(
        cls,
        fit: PosteriorPredictive,
        request: Request,
        side: Any,
        within: Source | None,
        max_distance: float | None,
    ) -> "CellPrediction":
        """Lay square cells of this `side` over the data's hull, or else `within` some polygons.

        `max_distance` keeps only the cells that near the data. Both lengths are in the fit's unit.
        """
        data = shapely.points(fit.setup["xy"]) if fit.areas is None else fit.areas
        _tell_of_unused(fit, request)
        domain = Domain.asked(data, side, fit.schema.projection, within, max_distance)
        return cls(fit, None, domain, request)

    @classmethod
    def on_raster(
        cls, fit: PosteriorPredictive, request: Request, new: Any, crs: str | None, reading: Reading
    ) -> "CellPrediction":
        """Take the cells of the raster `new`, whose bands may hold covariates. `crs` replaces its own."""
        raster = read_raster(new, reading)
        plane = fit.schema.projection.crs
        limits.RASTER_CELLS.check(raster.lattice.size)
        if crs or raster.lattice.crs is None:  # As for a table's bare coordinates.
            given = parse_crs(crs or fit.schema.input_crs)
            raster.lattice = replace(raster.lattice, crs=given.to_wkt() if given else None)
        _tell_of_unused(fit, request)
        # A band in --rasters takes the place of one of the same name here.
        own = replace(raster, bands=["" if request.bands.find(band) else band for band in raster.bands])
        bands = Bands([*request.bands.rasters, Placed(own, plane)])
        return cls(fit, Placed(raster, plane), None, replace(request, bands=bands))

    @property
    def bands(self) -> Bands:
        """The rasters that covariates, exposures and groups are read from."""
        return self.request.bands

    @property
    def lattice(self) -> Lattice:
        """The size, position and CRS of the raster that results."""
        source = self.template or self.domain
        assert source
        return source.lattice

    def _cells(self, window: Window) -> tuple[Array, Array]:
        """Which of the window's cells are asked for, and their centres in the fit's plane."""
        xy = reprojected(self.lattice.centres(window), self.lattice.crs, self.fit.schema.projection.crs)
        present = self.domain.holds(xy) if self.domain else np.zeros(len(xy), dtype=bool)
        if self.template:
            for band in range(len(self.template.raster.bands)):
                present |= ~np.isnan(self.template.raster.read(band, window)).ravel()
        self._tally.asked += int(present.sum())
        cells = np.flatnonzero(present & ~np.isnan(xy).any(axis=1))
        return cells, xy[cells]

    def _columns(self, xy: Array, more: Sequence[str] = ()) -> Table:
        """The bands at these points: covariates, groups, any stated errors, and `more`."""
        schema = self.fit.schema
        errors = [name for name in (schema.moe, schema.variance) if name]
        return self.bands.at(xy, [*schema.predictors, *errors, *more])

    def _summed(self, amounts: Placed | None, window: Window, cells: Array) -> Array | None:
        """A raster of people, or another amount, summed into these of the window's cells."""
        if amounts is None:
            return None
        totals, is_partial = summed_into(amounts, self.lattice, window)
        self._tally.partial += int(is_partial[cells].sum())
        return totals[cells]

    def _wanted(self, table: Table, xy: Array, sizes: Array | None) -> Wanted:
        fit = self.fit
        if fit.schema.link and sizes is None:
            sizes = np.full(len(xy), np.nan)
        points = shapely.points(xy)
        of = self.request.of
        wanted, _ = wanted_at(table, points, fit.schema, of, fit.usual_target, fit.setup.errors, sizes)
        return replace(wanted, exceeds=self.request.exceeds)

    def _layout(self) -> tuple[list[str], dict[str, str]]:
        """The bands, and the file's tags."""
        schema = self.fit.schema
        exceeds = self.request.exceeds
        xy = self.fit.setup["xy"][:1]  # Any one point shows what is wanted of them all.
        sizes = np.ones(1) if self.bands.amounts_of(schema.size) else None
        wanted = self._wanted(self._columns(xy), xy, sizes)
        tags = {"response": schema.predicted, "predicts": str(wanted.labels[0])}
        if exceeds is not None:
            tags["exceeds"] = repr(float(exceeds))
        if self.fit.approximate:
            tags["method"] = self.fit.method_label
        return predictive.column_names(self.fit.setup.family, wanted), tags

    def _task(self, window: Window) -> tuple[Array, tuple[Array, Array, Wanted]]:
        """Which of the window's cells to predict, and what a worker needs of them."""
        fit = self.fit
        tally = self._tally
        cells, xy = self._cells(window)
        table = self._columns(xy)
        sizes = self._summed(self.bands.amounts_of(fit.schema.size), window, cells)
        wanted = self._wanted(table, xy, sizes)
        x, is_complete = fit.variables_of(table)
        for name, unseen in fit.schema.unseen_classes(table).items():
            tally.unseen.setdefault(name, Counter()).update(table.categories(name)[unseen])
        tally.undefined.update({label: int(rows.sum()) for label, rows in fit.schema.undefined(x).items()})
        tally.on_groups += fit.notes_on_groups(table, x[is_complete], "cell")
        usable = np.flatnonzero(is_complete)
        xy = xy[usable]
        x = x[usable]
        tally.usable += len(usable)
        if sizes is not None:
            tally.exposure += float(np.nansum(sizes[usable]))
        self._count_far_off(xy, x)
        return cells[usable], (xy, x, wanted.rows(usable))

    def _count_far_off(self, xy: Array, x: Array) -> None:
        fit = self.fit
        far_off = self._tally.far_off
        names = fit.schema.covariate_variables
        for term, beyond in zip(
            names, beyond_range(x[:, : len(names)], fit.fitted_covariates).T, strict=True
        ):
            far_off[f"with {term!r} far outside its fitted range"] += int((beyond > 0).sum())
        if fit.areas is None and (self.domain is None or self.domain.boundary is not None):
            beyond = beyond_hull(shapely.points(xy), fit.setup["xy"])
            far_off["far outside the data"] += int((beyond > 0).sum())

    def as_rows(self) -> RowPrediction:
        """Return the same prediction with the cells as the rows of a table, to be summed in groups."""
        request = self.request
        schema = self.fit.schema
        self._require_named_bands()
        weights = request.weights
        if isinstance(weights, str):
            weights = self.bands.amounts_of(weights)
        frames = []
        centres = []
        sizes = []
        for window in self.lattice.windows():
            cells, xy = self._cells_to_sum(window)
            frame = self._columns(xy, request.by).frame
            if weights:
                frame[_WEIGHTS] = self._summed(weights, window, cells)
            frames.append(frame)
            centres.append(xy)
            size = self._summed(self.bands.amounts_of(schema.size), window, cells)
            if size is not None:
                sizes.append(size)
            limits.ROWS.check(self._tally.asked)
        self._tell_of_rasters()
        table = Table(pd.concat(frames, ignore_index=True), "The grid")
        request = replace(request, bands=Bands([]), weights=_WEIGHTS if weights else None)
        summed = np.concatenate(sizes) if sizes else None
        if schema.link and not schema.size:  # A cell is no fitted row, so it has no count.
            summed = np.full(len(table.frame), np.nan)
        return RowPrediction(self.fit, request, table, shapely.points(np.vstack(centres)), sizes=summed)

    def _require_named_bands(self) -> None:
        request = self.request
        names = list(request.by)
        if isinstance(request.weights, str):
            names.append(request.weights)
        for name in names:
            is_one_group = name == EVERY_ROW and request.by == [EVERY_ROW]
            require(
                self.bands.find(name) or is_one_group,
                f"No raster has a band called {name!r}. Give one in --rasters. --by all makes one group.",
            )

    def _cells_to_sum(self, window: Window) -> tuple[Array, Array]:
        """As `_cells`, but a grid over the hull of some areas keeps only its cells within them."""
        cells, xy = self._cells(window)
        if self.domain and self.domain.boundary is None and self.fit.areas is not None:
            inside = np.unique(in_units(shapely.points(xy), self.fit.areas).shape)
            return cells[inside], xy[inside]
        return cells, xy

    def tiles(self, bands: list[str]) -> Iterator[tuple[Window, Array]]:
        """Yield each window with its predictions, (bands, height, width). Any warnings follow the last."""
        windows = list(self.lattice.windows())
        light, notes = self.fit.for_many_cells(self.lattice.size)
        at_once = _TILES_ON_CLUSTER if workers.on_cluster() else _TILES_PER_CORE * workers.core_count()
        scale = self.request.average_scale
        for note in notes:
            say(note)
        with progress_bar(f"Predicting {self.lattice.width:,} by {self.lattice.height:,} cells") as show:
            for start in range(0, len(windows), at_once):
                batch = windows[start : start + at_once]
                cells = []
                tasks = []
                for window in batch:
                    at, task = self._task(window)
                    cells.append(at)
                    tasks.append((light, bands, scale, *task))
                if len(windows) == 1:
                    results = [_predicted(*tasks[0])]
                else:
                    results = workers.run_tasks(_predicted_alone, tasks)
                for window, at, values in zip(batch, cells, results, strict=True):
                    self._count_results(values)
                    yield window, _as_tile(window, at, values)
                show((start + len(batch)) / len(windows))
        self._tell()

    def _count_results(self, values: Array) -> None:
        """`values` is (cells, bands). The first bands are the mean, the sd and the lower bound."""
        mean = values[:, 0]
        lower = values[:, 2]
        self._tally.answered += int(np.isfinite(mean).sum())
        if self.fit.setup["response"].min() >= 0:
            negative = np.column_stack([mean, lower])[lower < 0]
            self._tally.negative.append(negative.astype(np.float32))

    def _tell(self) -> None:
        tally = self._tally
        require(
            tally.answered,
            "No cell can be predicted: each lacks data, or lies outside the fit's areas. Check the CRSs.",
        )
        self._tell_of_rasters()
        self._tell_of_exposure()
        for name, classes in tally.unseen.items():
            warn(unseen_warning(name, sorted(classes), classes.total(), "cell"))
        for label, count in tally.undefined.items():
            warn(f"Warning: {label} has no value in {plural(count, 'cell')}.")
        for note in dict.fromkeys(tally.on_groups):
            warn(note)
        negative = np.vstack([np.zeros((0, 2), np.float32), *tally.negative])
        for finding in negative_results(self.fit, negative[:, 0], negative[:, 1], tally.answered):
            warn(f"Warning: {finding}")
        for what, count in tally.far_off.items():
            if count:
                warn(f"Warning: {plural(count, 'cell')} {what}. The data say little there.")
        tell_of_empty(tally.asked, tally.usable, tally.answered, "cell")

    def _tell_of_exposure(self) -> None:
        """The cells' counts add up to less than the raster's, if some of its people lie elsewhere."""
        amounts = self.bands.amounts_of(self.fit.schema.size)
        if amounts is None or amounts.lattice.size > _MOST_CELLS_ADDED:
            return
        whole = sum(np.nansum(amounts.raster.read(amounts.band, x)) for x in amounts.lattice.windows())
        predicted = self._tally.exposure
        if predicted < 0.99 * whole:
            warn(
                f"The predicted cells hold {predicted / whole:.0%} of the {self.fit.schema.size!r} in "
                f"{amounts.raster.name}. The rest is left out of their counts."
            )

    def _tell_of_rasters(self) -> None:
        if self.template:
            for note in self.template.raster.notes:
                say(note)
        for finding in self.bands.findings:
            warn(f"Warning: {finding}")
        if partial := self._tally.partial:
            warn(
                f"In {plural(partial, 'cell')}, the raster of exposures or weights has data for only a part. "
                "The sum is that of this part."
            )

    def dataset(self) -> xr.Dataset:
        """Return the predictions in memory, with a variable for each band, such as `mean` and `sd`."""
        bands, tags = self._layout()
        return as_dataset(self.lattice, bands, self.tiles(bands), tags)

    def write(self, path: Path, overwrite: bool) -> Path:
        """Write the predictions to a GeoTIFF or a NetCDF file, window by window, and return its path."""
        require_choice(f"The extension of {path.name}", path.suffix.lower(), GEOTIFF + NETCDF)
        require(overwrite or not path.exists(), f"{path} exists. Choose another name, or overwrite it.")
        check_writable(path)
        bands, tags = self._layout()
        write_raster(path, self.lattice, bands, self.tiles(bands), tags)
        return path


def _tell_of_unused(fit: PosteriorPredictive, request: Request) -> None:
    schema = fit.schema
    weights = request.weights if isinstance(request.weights, str) else None
    others = [name for name in (schema.size, schema.moe, schema.variance, weights) if name]
    tell_of_unused(request.bands, [*schema.predictors, *request.by, *others], schema)


def _as_tile(window: Window, cells: Array, values: Array) -> Array:
    """(bands, height, width), from the `values`, (cells, bands), of some of the window's cells."""
    bands = values.shape[1]
    shape = [side.stop - side.start for side in window]
    tile = np.full((bands, *shape), np.nan)
    tile.reshape(bands, -1)[:, cells] = values.T
    return tile


def _predicted(
    fit: PosteriorPredictive, bands: list[str], scale: str, xy: Array, x: Array, wanted: Wanted
) -> Array:
    found = fit.summaries(Targets(shapely.points(xy), x, wanted, average_scale=scale))
    return np.asarray(found.frame.reindex(columns=bands), dtype=float)


def _predicted_alone(*task: Any) -> Array:
    with workers.alone():
        return _predicted(*task)
