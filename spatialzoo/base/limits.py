"""Limits of size. Each is checked before the work that it guards begins."""

from dataclasses import dataclass

from spatialzoo.base.errors import require


@dataclass(frozen=True)
class Limit:
    most: int
    what: str
    way_round: str

    def check(self, size: int) -> None:
        message = f"{size:,} {self.what} is over the limit of {self.most:,}. {self.way_round}"
        require(size <= self.most, message)


ROWS = Limit(5_000_000, "rows", "Thin the data, or split the domain into tiles.")
UNPACKED_BYTES = Limit(
    2 * 1024**3, "bytes unpacked", "Keep only the columns you need, and save them as Parquet."
)
CLUSTER_SIZE = Limit(
    4_000, "locations in one cluster", "Lower --max-cluster-size, or bring a finer partition."
)
DENSE_PLACES = Limit(4_000, "locations in a dense covariance", "Use --neighbours 30.")
BASIS_FUNCTIONS = Limit(5_000, "basis functions", "Ask for coarser levels with --basis.")
RANK = Limit(1_000, "knots", "Lower --rank.")
GIVENS_FUNCTIONS = Limit(400, "functions under one Givens prior", "Use --prior mi, or fewer.")
COEFFICIENTS = Limit(12_000, "coefficients", "Use --shared, fewer covariates or a coarser --basis.")
EXACT_ENTRIES = Limit(50_000_000, "matrix entries in the plain program", "Use --likelihood fast.")
LATENT_ENTRIES = Limit(50_000_000, "rows times basis functions under a family", "Ask for fewer functions.")
LATENT_PLACES = Limit(125_000, "locations in a latent process", "Use the fr model, or merge nearby rows.")
STAN_PLACES = Limit(20_000, "locations in a process that Stan samples", "Use --method ep, or the fr model.")
FACTOR_ENTRIES = Limit(
    100_000_000, "entries in the Cholesky factor", "Lower --neighbours, or use the fr model."
)
EP_HYPERPARAMETERS = Limit(10, "hyperparameters under --method ep", "Use --method nuts.")
RASTER_CELLS = Limit(200_000_000, "cells to predict at", "Use larger cells, or clip the raster.")
GRID_CELLS = Limit(25_000_000, "cells of a --grid", "Use larger cells.")
FINEST_UNITS = Limit(125_000, "finest units", "Give coarser --units, or split the domain.")
STAN_UNITS = Limit(50_000, "finest units in a Stan program", "Use --method ep, or give coarser --units.")
LINKED_UNITS = Limit(
    10_000, "finest units tied together by observations that span them", "Give coarser --units."
)
DENSE_SOURCES = Limit(5_000, "sources in one kriging system", "Use --neighbours 30.")
