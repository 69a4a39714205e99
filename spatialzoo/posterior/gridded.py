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
from spatialzoo.posterior.posterior_predictive import APPROXIMATE, PosteriorPredictive
from spatialzoo.posterior.request import AVERAGE, Request
from spatialzoo.posterior.strata import in_units
from spatialzoo.posterior.tabular import RowPrediction
from spatialzoo.space.gridding import Domain
from spatialzoo.space.places import parse_crs
from spatialzoo.space.regridding import summed_into
from spatialzoo.space.zonal import Placed, reprojected

_TILES_PER_CORE, _TILES_ON_CLUSTER = 4, 64
_MOST_CELLS_ADDED = 25_000_000
_PARTIAL, _WEIGHTS = "partial", "summed weights"


@dataclass
class CellPrediction:
    """The cells are those of `template` that hold data, or else those of `domain`."""

    fit: PosteriorPredictive
    template: Placed | None
    domain: Domain | None
    request: Request
    counts: Counter[str] = field(default_factory=Counter)
    exposure: float = 0.0
    unseen: dict[str, Counter[str]] = field(default_factory=dict)
    negative: list[Array] = field(default_factory=list)  # The mean and the lower bound, where that is.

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
        data = shapely.points(fit.setup["xy"]) if fit.areas is None else fit.areas
        _tell_of_unused(fit, request)
        return cls(fit, None, Domain.asked(data, side, fit.schema.projection, within, max_distance), request)

    @classmethod
    def on_raster(
        cls, fit: PosteriorPredictive, request: Request, new: Any, crs: str | None, reading: Reading
    ) -> "CellPrediction":
        raster, plane = read_raster(new, reading), fit.schema.projection.crs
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
        return self.request.bands

    @property
    def lattice(self) -> Lattice:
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
        self.counts["asked"] += int(present.sum())
        cells = np.flatnonzero(present & ~np.isnan(xy).any(axis=1))
        return cells, xy[cells]

    def _columns(self, xy: Array, more: Sequence[str] = ()) -> Table:
        schema = self.fit.schema
        return self.bands.at(xy, [*schema.covariates, *filter(None, (schema.moe, schema.variance)), *more])

    def _summed(self, amounts: Placed | None, window: Window, cells: Array) -> Array | None:
        """A raster of people, or another amount, summed into these of the window's cells."""
        if amounts is None:
            return None
        totals, is_partial = summed_into(amounts, self.lattice, window)
        self.counts[_PARTIAL] += int(is_partial[cells].sum())
        return totals[cells]

    def _wanted(self, table: Table, xy: Array, sizes: Array | None) -> Wanted:
        fit, request = self.fit, self.request
        if fit.schema.link and sizes is None:
            sizes = np.full(len(xy), np.nan)
        points = shapely.points(xy)
        wanted = wanted_at(table, points, fit.schema, request.of, fit.usual_target, fit.setup.errors, sizes)[
            0
        ]
        return replace(wanted, exceeds=request.exceeds)

    def _layout(self) -> tuple[list[str], dict[str, str]]:
        """The bands, and the file's tags."""
        schema, exceeds, xy = self.fit.schema, self.request.exceeds, self.fit.setup["xy"][:1]
        wanted = self._wanted(
            self._columns(xy), xy, np.ones(1) if self.bands.amounts_of(schema.size) else None
        )
        tags = {"response": schema.predicted, "predicts": str(wanted.labels[0])}
        if exceeds is not None:
            tags["exceeds"] = repr(float(exceeds))
        if self.fit.approximate:
            tags["method"] = APPROXIMATE
        return predictive.column_names(self.fit.setup.family, wanted), tags

    def _task(self, window: Window) -> tuple[Array, tuple[Array, Array, Wanted]]:
        """Which of the window's cells to predict, and what a worker needs of them."""
        fit = self.fit
        cells, xy = self._cells(window)
        table = self._columns(xy)
        sizes = self._summed(self.bands.amounts_of(fit.schema.size), window, cells)
        wanted = self._wanted(table, xy, sizes)
        x, is_complete = fit.design_of(table)
        for name, unseen in fit.schema.unseen_classes(table).items():
            self.unseen.setdefault(name, Counter()).update(table.categories(name)[unseen])
        usable = np.flatnonzero(is_complete)
        cells, xy, x = cells[usable], xy[usable], x[usable]
        self.counts["usable"] += len(cells)
        self.exposure += 0 if sizes is None else float(np.nansum(sizes[usable]))
        for term, beyond in zip(fit.schema.terms, beyond_range(x, fit.fitted_covariates).T, strict=True):
            self.counts[f"with {term!r} far outside its fitted range"] += int((beyond > 0).sum())
        if fit.areas is None and (self.domain is None or self.domain.boundary is not None):
            self.counts["far outside the data"] += int(
                (beyond_hull(shapely.points(xy), fit.setup["xy"]) > 0).sum()
            )
        return cells, (xy, x, wanted.rows(usable))

    def as_rows(self) -> RowPrediction:
        """The cells as the rows of a table, to be summed in groups."""
        request, schema = self.request, self.fit.schema
        weights = request.weights
        named = [*request.by, *([weights] if isinstance(weights, str) else [])]
        for name in named:
            require(
                self.bands.find(name) or request.by == [name] == [EVERY_ROW],
                f"No raster has a band called {name!r}. Give one in --rasters. --by all makes one group.",
            )
        if isinstance(weights, str):
            weights = self.bands.amounts_of(weights)
        factors, places, sizes = [], [], []
        for window in self.lattice.windows():
            cells, xy = self._cells(window)
            if self.domain and self.domain.boundary is None and self.fit.areas is not None:
                # The hull of some areas reaches beyond them.
                inside = np.unique(in_units(shapely.points(xy), self.fit.areas).shape)
                cells, xy = cells[inside], xy[inside]
            frame = self._columns(xy, request.by).frame
            if weights:
                frame[_WEIGHTS] = self._summed(weights, window, cells)
            factors.append(frame)
            places.append(xy)
            sizes.append(self._summed(self.bands.amounts_of(schema.size), window, cells))
            limits.ROWS.check(self.counts["asked"])
        self._tell_of_rasters()
        table = Table(pd.concat(factors, ignore_index=True), "The grid")
        request = replace(request, bands=Bands([]), weights=_WEIGHTS if weights else None)
        summed = None if sizes[0] is None else np.concatenate([x for x in sizes if x is not None])
        if schema.link and not schema.size:  # A cell is no fitted row, so it has no count.
            summed = np.full(len(table.frame), np.nan)
        return RowPrediction(self.fit, request, table, shapely.points(np.vstack(places)), sizes=summed)

    def tiles(self, bands: list[str]) -> Iterator[tuple[Window, Array]]:
        windows, (light, notes) = list(self.lattice.windows()), self.fit.for_many_cells(self.lattice.size)
        at_once = _TILES_ON_CLUSTER if workers.on_cluster() else _TILES_PER_CORE * workers.core_count()
        scale = self.request.average_scale
        for note in notes:
            say(note)
        with progress_bar(f"Predicting {self.lattice.width:,} by {self.lattice.height:,} cells") as show:
            for start in range(0, len(windows), at_once):
                batch = windows[start : start + at_once]
                cells, tasks = zip(*map(self._task, batch), strict=True)
                if len(windows) == 1:
                    results = [_predicted(light, bands, scale, *tasks[0])]
                else:
                    results = workers.run_tasks(_predicted_alone, [(light, bands, scale, *x) for x in tasks])
                for window, at, values in zip(batch, cells, results, strict=True):
                    block = np.full((len(bands), *(part.stop - part.start for part in window)), np.nan)
                    block.reshape(len(bands), -1)[:, at] = values.T
                    self.counts["answered"] += int(np.isfinite(values[:, 0]).sum())
                    if self.fit.setup["response"].min() >= 0:
                        self.negative.append(values[values[:, 2] < 0][:, [0, 2]].astype(np.float32))
                    yield window, block
                show((start + len(batch)) / len(windows))
        self._tell()

    def _tell(self) -> None:
        asked, usable, answered = (self.counts.pop(key, 0) for key in ("asked", "usable", "answered"))
        require(
            answered,
            "No cell can be predicted: each lacks data, or lies outside the fit's areas. Check the CRSs.",
        )
        self._tell_of_rasters()
        self._tell_of_exposure()
        for name, classes in self.unseen.items():
            warn(unseen_warning(name, sorted(classes), classes.total(), "cell"))
        negative = np.vstack([np.zeros((0, 2), np.float32), *self.negative])
        for finding in negative_results(self.fit, negative[:, 0], negative[:, 1], answered):
            warn(f"Warning: {finding}")
        for what, count in (+self.counts).items():
            warn(f"Warning: {plural(count, 'cell')} {what}. The data say little there.")
        tell_of_empty(asked, usable, answered, "cell")

    def _tell_of_exposure(self) -> None:
        """The cells' counts add up to less than the raster's, if some of its people lie elsewhere."""
        amounts = self.bands.amounts_of(self.fit.schema.size)
        if amounts is None or amounts.lattice.size > _MOST_CELLS_ADDED:
            return
        whole = sum(np.nansum(amounts.raster.read(amounts.band, x)) for x in amounts.lattice.windows())
        if self.exposure < 0.99 * whole:
            warn(
                f"The predicted cells hold {self.exposure / whole:.0%} of the {self.fit.schema.size!r} in "
                f"{amounts.raster.name}. The rest is left out of their counts."
            )

    def _tell_of_rasters(self) -> None:
        for note in self.template.raster.notes if self.template else []:
            say(note)
        for finding in self.bands.findings:
            warn(f"Warning: {finding}")
        if partial := self.counts.pop(_PARTIAL, 0):
            warn(
                f"In {plural(partial, 'cell')}, the raster of exposures or weights has data for only a part. "
                "The sum is that of this part."
            )

    def dataset(self) -> xr.Dataset:
        bands, tags = self._layout()
        return as_dataset(self.lattice, bands, self.tiles(bands), tags)

    def write(self, path: Path, overwrite: bool) -> Path:
        require_choice(f"The extension of {path.name}", path.suffix.lower(), GEOTIFF + NETCDF)
        require(overwrite or not path.exists(), f"{path} exists. Choose another name, or overwrite it.")
        check_writable(path)
        bands, tags = self._layout()
        write_raster(path, self.lattice, bands, self.tiles(bands), tags)
        return path


def _tell_of_unused(fit: PosteriorPredictive, request: Request) -> None:
    schema = fit.schema
    weights = request.weights if isinstance(request.weights, str) else None
    names = [
        *schema.covariates,
        *request.by,
        *filter(None, (schema.size, schema.moe, schema.variance, weights)),
    ]
    tell_of_unused(request.bands, names)


def _predicted(
    fit: PosteriorPredictive, bands: list[str], scale: str, xy: Array, x: Array, wanted: Wanted
) -> Array:
    found = fit.summaries(Targets(shapely.points(xy), x, wanted, average_scale=scale))
    return np.asarray(found.frame.reindex(columns=bands), dtype=float)


def _predicted_alone(*task: Any) -> Array:
    with workers.alone():
        return _predicted(*task)
