"""Prediction at every cell of a raster or a grid, window by window."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr

from spatialzoo.base import limits, workers
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require, require_choice
from spatialzoo.base.progress import progress_bar, say, warn
from spatialzoo.core.summariser import APPROXIMATE, Summariser, tell_of_empty
from spatialzoo.families import predictive
from spatialzoo.families.normal import Wanted
from spatialzoo.io.atomic import check_writable
from spatialzoo.io.lattice import Lattice, Window
from spatialzoo.io.raster import GEOTIFF, NETCDF
from spatialzoo.io.raster_out import as_dataset, write_raster
from spatialzoo.io.read import read_raster
from spatialzoo.io.table import Reading, Table
from spatialzoo.observations.bands import Bands
from spatialzoo.observations.targets import beyond_hull, beyond_range, wanted_at
from spatialzoo.space.gridding import Domain
from spatialzoo.space.places import parse_crs
from spatialzoo.space.zonal import Placed, reprojected

_TILES_PER_CORE, _TILES_ON_CLUSTER = 4, 64


@dataclass
class CellPrediction:
    """The cells are those of `template` that hold data, or else those of `domain`."""

    fit: Summariser
    template: Placed | None
    domain: Domain | None
    bands: Bands
    of_what: str | None
    exceeds: float | None
    counts: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(
        cls,
        fit: Summariser,
        new: Any,
        side: float | None,
        bands: Bands,
        crs: str | None,
        reading: Reading,
        of: str | None,
        exceeds: float | None,
    ) -> "CellPrediction":
        projection, template, domain = fit.schema.projection, None, None
        if side is not None:
            domain = Domain.asked(
                shapely.points(fit.setup["xy"]) if fit.areas is None else fit.areas, side, projection
            )
        else:
            raster = read_raster(new, reading)
            limits.RASTER_CELLS.check(raster.lattice.size)
            if crs or raster.lattice.crs is None:  # As for a table's bare coordinates.
                given = parse_crs(crs or fit.schema.input_crs)
                raster.lattice = replace(raster.lattice, crs=given.to_wkt() if given else None)
            template = Placed(raster, projection.crs)
            # A band in --rasters takes the place of one of the same name here.
            own = replace(raster, bands=["" if bands.find(band) else band for band in raster.bands])
            bands = Bands([*bands.rasters, Placed(own, projection.crs)])
        if not fit.knows_covariates:
            bands.require_covariates(fit.schema, None)
        return cls(fit, template, domain, bands, of, exceeds)

    @property
    def lattice(self) -> Lattice:
        source = self.template or self.domain
        assert source
        return source.lattice

    def _asked(self, xy: Array) -> tuple[Table, Wanted]:
        schema = self.fit.schema
        names = [*schema.covariates, *filter(None, (schema.size, schema.moe, schema.variance))]
        table, points = self.bands.at(xy, names), shapely.points(xy)
        wanted = wanted_at(table, points, schema, self.of_what, self.fit.usual_target, self.fit.setup.errors)[
            0
        ]
        stated = wanted.stated if schema.size or not schema.link else np.full(len(xy), np.nan)
        return table, replace(wanted, stated=stated, exceeds=self.exceeds)

    def _layout(self) -> tuple[list[str], dict[str, str]]:
        """The bands, and the file's tags."""
        schema, wanted = self.fit.schema, self._asked(self.fit.setup["xy"][:1])[1]
        has_size = schema.size and self.bands.find(schema.size)
        bands = predictive.column_names(
            self.fit.setup.family, replace(wanted, stated=np.array([1 if has_size else np.nan]))
        )
        tags = {"response": schema.predicted, "predicts": str(wanted.labels[0])}
        tags |= {} if self.exceeds is None else {"exceeds": repr(float(self.exceeds))}
        return bands, tags | ({"method": APPROXIMATE} if self.fit.approximate else {})

    def _task(self, window: Window) -> tuple[Array, tuple[Array, Array, Wanted]]:
        """Which of the window's cells to predict, and what a worker needs of them."""
        fit = self.fit
        xy = reprojected(self.lattice.centres(window), self.lattice.crs, fit.schema.projection.crs)
        present = self.domain.holds(xy) if self.domain else np.zeros(len(xy), dtype=bool)
        for band in range(len(self.template.raster.bands)) if self.template else ():
            assert self.template
            present |= ~np.isnan(self.template.raster.read(band, window)).ravel()
        self.counts["asked"] += int(present.sum())
        cells = np.flatnonzero(present & ~np.isnan(xy).any(axis=1))
        table, wanted = self._asked(xy[cells])
        x = fit.design_of(table)
        usable = np.flatnonzero(~np.isnan(x).any(axis=1) | fit.knows_covariates)
        cells, x = cells[usable], x[usable]
        self.counts["usable"] += len(cells)
        for term, beyond in zip(fit.schema.terms, beyond_range(x, fit.setup["covariates"]).T, strict=True):
            self.counts[f"with {term!r} far outside its fitted range"] += int((beyond > 0).sum())
        if self.template and fit.areas is None:
            self.counts["far outside the data"] += int(
                (beyond_hull(shapely.points(xy[cells]), fit.setup["xy"]) > 0).sum()
            )
        return cells, (xy[cells], x, wanted.rows(usable))

    def tiles(self, bands: list[str]) -> Iterator[tuple[Window, Array]]:
        windows, (light, notes) = list(self.lattice.windows()), self.fit.for_many_cells(self.lattice.size)
        at_once = _TILES_ON_CLUSTER if workers.on_cluster() else _TILES_PER_CORE * workers.core_count()
        for note in notes:
            say(note)
        with progress_bar(f"Predicting {self.lattice.width:,} by {self.lattice.height:,} cells") as show:
            for start in range(0, len(windows), at_once):
                batch = windows[start : start + at_once]
                cells, tasks = zip(*map(self._task, batch), strict=True)
                if len(windows) == 1:
                    results = [_predicted(light, bands, *tasks[0])]
                else:
                    results = workers.run_tasks(_predicted_alone, [(light, bands, *task) for task in tasks])
                for window, at, values in zip(batch, cells, results, strict=True):
                    block = np.full((len(bands), *(part.stop - part.start for part in window)), np.nan)
                    block.reshape(len(bands), -1)[:, at] = values.T
                    self.counts["answered"] += int(np.isfinite(values[:, 0]).sum())
                    yield window, block
                show((start + len(batch)) / len(windows))
        self._tell()

    def _tell(self) -> None:
        asked, usable, answered = (self.counts.pop(key, 0) for key in ("asked", "usable", "answered"))
        require(
            answered,
            "No cell can be predicted: each lacks data, or lies outside the fit's areas. Check the CRSs.",
        )
        for finding in self.bands.findings:
            warn(f"Warning: {finding}")
        for what, count in (+self.counts).items():
            warn(f"Warning: {plural(count, 'cell')} {what}. The data say little there.")
        tell_of_empty(asked, usable, answered, "cell")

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


def _predicted(fit: Summariser, bands: list[str], xy: Array, x: Array, wanted: Wanted) -> Array:
    return np.asarray(fit.summaries(shapely.points(xy), x, wanted).reindex(columns=bands), dtype=float)


def _predicted_alone(*task: Any) -> Array:
    with workers.alone():
        return _predicted(*task)
