"""The clustered Gaussian process, without a basis."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require, require_choice
from spatialzoo.base.progress import warn
from spatialzoo.core.points.model import rough_basis_guesses, rough_guess, scale_guess
from spatialzoo.core.points.parted import PartedProcess
from spatialzoo.engines.protocol import Guess, Problem
from spatialzoo.families.mixture import Mixture
from spatialzoo.gaussian.known_variances import denoised
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.inference.programs.tabulation import Tabulation
from spatialzoo.io.table import Table, in_order_of
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Setup
from spatialzoo.models.presets import model_with_preset
from spatialzoo.observations import Observations
from spatialzoo.observations.pieces import Pieces, Targets
from spatialzoo.partition import membership
from spatialzoo.partition.choose import RULES
from spatialzoo.partition.clustering import Clustering
from spatialzoo.partition.flat import refuse_constant, without_flat
from spatialzoo.partition.labels import clusters_named, distinct_labels, read_labels
from spatialzoo.partition.partition import Partition
from spatialzoo.space.places import centres, is_point

MIN_CLUSTER_SIZE = 30
# Among fewer places, a boundary that only follows noise leaves the intervals too narrow.
_FEWEST_ALWAYS_PARTED = 100
OUTPUTS = ("beta", "beta_mean", "beta_sd", "eta", "eta_sd", "sigma", "d0", "tau")


@model_with_preset
@dataclass(frozen=True, kw_only=True)
class CGP0(PartedProcess):
    """cGP₀: an independent Gaussian process in each cluster (Heaton et al. 2017).

    y_k ~ N(α_k + X_k β_k, σ_k² R(range_k) + τ_k² I + V_k)

    V holds any known variances. Sizes count places, however often each was read.

    Attributes:
        clusters: K; a rule such as "gap"; a `Clustering`; or your own partition, as a column's
            name, one label for each row of the table, or a `Partition`. By default, one cluster
            for every 250 places, from 2 to 10. Under 100 places it is 1, if the gap rule says so.
        shared: Give all clusters one α and β, in place of hierarchical ones.
        covariance: "exponential", "matern32" or "matern52". `smoothness` 0.5, 1.5 or 2.5 says the same.
        max_cluster_size: The cap on a cluster's places. Cost grows with its cube. By default 1,000,
            falling past 10,000 places to 250.
        borrow: In prediction, also condition on this many of the nearest places across a
            cluster's boundary. By default, only across the boundaries that the cap made.
        membership: "soft" carries the doubt about a new point's cluster into its prediction.
            "nearest" is the paper's rule, which puts it wholly in one.
        simulator: A covariate that holds a simulator's output for the response. Reports then map each
            cluster's bias, which `simulator_bias` gives as a table.
        anisotropy: "auto", "none", or the long axis over the short and its bearing, as in "2@45".
        likelihood: "tabulated", or "exact" for the plain program.
        priors: See `Priors`.
        preset: "paper" takes the paper's choice for each setting that you leave out.
    """

    name = "cgp0"
    title = "cGP₀"
    dims: ClassVar[dict[str, list[str]]] = {
        **{name: ["cluster"] for name in ("alpha", "sigma", "range", "tau")},
        **{name: ["covariate"] for name in ("beta_mean", "beta_sd")},
        **{"alpha_mean": [], "alpha_sd": [], "eta": ["basis"], "eta_sd": ["level"]},
        "beta": ["cluster", "covariate"],
    }

    clusters: Any = None
    shared: bool = False
    membership: str = "soft"
    simulator: str | None = None

    if TYPE_CHECKING:
        preset: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("--membership", self.membership, ("soft", "nearest"))

    @property
    def varying(self) -> bool:
        return not self.shared

    @property
    def _column(self) -> str | None:
        """The column that holds the user's own clusters."""
        is_name = isinstance(self.clusters, str) and self.clusters not in RULES
        return self.clusters if is_name else None

    @property
    def has_given_clusters(self) -> bool:
        return self._column is not None or isinstance(self.clusters, Partition) or np.ndim(self.clusters) > 0

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        if self.simulator is not None:
            require(data.schema.terms, f"--simulator needs --covariates {self.simulator}.")
            require_choice("--simulator, a covariate of numbers,", self.simulator, data.schema.terms)
        super().prepare(setup, data, seed)
        if self._column is not None:
            labels = read_labels(data.table, self._column)[data.usable]
            setup.constants["cluster_label"] = "cluster", distinct_labels(labels)

    def cluster_of(self, setup: Setup, table: Table, *, refuse_unseen: bool = True) -> Array | None:
        """Each new row's cluster, from the column that the fit was given; −1 where it is blank.

        None if the fit was given no column, or `table` lacks it. A label that no fitted row had is an
        InputError, or −1 without `refuse_unseen`, as held-out rows need.
        """
        column = self._column
        if column is None or not table.find(column):
            return None
        if "cluster_label" not in setup.constants:
            warn(
                f"The column {column!r} is not used: this fit was saved without its clusters' labels, so "
                "each row's cluster is taken from the nearest data. Fit it again to use them."
            )
            return None
        return clusters_named(table, column, setup["cluster_label"], refuse_unseen)

    def partition(self, data: Observations, seed: int) -> Partition:
        labels = self._given_labels(data)
        partition = self._clustered(data, seed) if labels is None else Partition.from_labels(data.xy, labels)
        refuse_constant(partition, data.y, data.schema.response)
        return partition

    def _given_labels(self, data: Observations) -> Array | None:
        """The user's own cluster for each usable row, if there are any."""
        wanted = self.clusters
        if isinstance(wanted, Partition):
            same = wanted.projection in (data.schema.projection, Partition.projection)
            require(same, "The partition was made in another projection. Pass its labels.")
            return wanted.assign(centres(data.schema.projection.apply(data.places)[data.usable]))
        if self._column is not None:
            wanted = read_labels(data.table, self._column)
        if not np.ndim(wanted):
            return None
        return np.asarray(in_order_of(wanted, data.table.frame.index, "rows")[data.usable])

    def _clustered(self, data: Observations, seed: int) -> Partition:
        clustering = self.clusters if isinstance(self.clusters, Clustering) else Clustering(self.clusters)
        repeats, cap = Repeats.of(data.xy), clustering.max_size or self.cap(data)
        floor = min(MIN_CLUSTER_SIZE, len(repeats.xy) // 4, cap // 4)
        clustering = replace(clustering, min_size=clustering.min_size or floor, max_size=cap)
        values, x = (
            repeats.means(v, np.ones(len(data)))
            for v in (denoised(data.xy, data.y, data.errors[data.usable]), data.x)
        )
        of_places = clustering.partition(repeats.xy, values, x, seed)
        if self.clusters is None and len(repeats.xy) < _FEWEST_ALWAYS_PARTED:
            by_gap = replace(clustering, clusters="gap").partition(repeats.xy, values, x, seed)
            if len(by_gap.sizes) == 1:
                note = "So few places show no boundary, and form one cluster. --clusters 2 makes two."
                of_places = replace(by_gap, notes=[note])
        of_rows = replace(of_places, xy=data.xy, labels=of_places.labels[repeats.place])
        return without_flat(of_rows, data.y, data.schema.response, max(cap, limits.CLUSTER_SIZE.most // 2))

    def hierarchy_data(self, terms: int) -> dict[str, Any]:
        priors = self.priors
        return {"J": terms if self.varying else 0, "spread_scale": priors.spread, "pooling": priors.pooling}

    def plain_problem(self, setup: Setup) -> Problem:
        data = self.plain_data(setup) | self.hierarchy_data(setup.terms)
        guesses = rough_basis_guesses(data) if "H" in data else {}
        guesses["beta_mean"] = rough_guess(0, 0.2, setup.terms)
        guesses["beta_sd"] = rough_guess(-1.2, 0.5, data["J"], lower=0.0)
        guesses["beta_z"] = rough_guess(0, 0.5, data["J"], data["K"])
        return self.program(data, OUTPUTS, guesses | self.plain_guesses(data, data["K"]))

    def fast_problem(self, tabulation: Tabulation) -> Problem:
        design, grams = tabulation.design, np.array(tabulation.preliminary.grams)
        terms, clusters, varying = design.trend.setup.terms, len(grams), len(design.spreads)
        data = design.stan_data(self.priors) | tabulation.stan_data() | self.hierarchy_data(terms)
        data |= self.gamma_data()
        data["mean_estimate"] = design.hierarchy.of_the_mean(grams)[0]
        data["typical_covariance"] = design.hierarchy.typical_error(grams)
        guesses = {"z_mean": Guess.standard(terms), "z": rough_guess(0, 1, varying, clusters)}
        guesses |= {"beta_sd": scale_guess(design.spreads)} | tabulation.guesses()
        each = np.arange(clusters)
        group = np.r_[np.full(terms, -1), each.repeat(varying), np.full(varying, -1), each, each, each]
        return replace(self.program(data, OUTPUTS, guesses), group=group)

    def _chances(self, setup: Setup, points: Array, cluster: Array) -> sparse.csr_array:
        """(points, clusters). A point whose cluster is known lies wholly in it."""
        partition = self.trend(setup).partition
        xy = centres(points)
        certain = sparse.eye_array(len(partition.sizes), format="csr")
        unknown = cluster < 0
        if self.membership == "soft":
            guessed = membership.chances(xy[unknown], partition.xy, partition.labels)
        else:
            guessed = certain[partition.assign(xy[unknown])]
        row = cluster.copy()
        row[unknown] = certain.shape[0] + np.arange(unknown.sum())
        return sparse.vstack([certain, guessed], format="csr")[row]

    def _taken(
        self, setup: Setup, points: Array, chances: sparse.csr_array, count: int, is_summed: bool
    ) -> Array:
        """(points, draws): which stored entry of `chances` each draw takes.

        The doubt about a boundary is local. So in a sum, only the points round one site change cluster
        in the same draws, or a large polygon's interval would be too wide.
        """
        taken = membership.by_draw(chances, count)
        if not is_summed:
            return taken
        sites = self.trend(setup).partition.xy
        doubtful = np.diff(chances.indptr) > 1
        nearest = KDTree(sites).query(centres(points[doubtful]))[1]
        lag = np.random.default_rng(0).integers(count, size=len(sites))[nearest]
        order = (np.arange(count) + lag[:, None]) % count
        taken[doubtful] = np.take_along_axis(taken[doubtful], order, axis=1)
        return taken

    def field_at(
        self,
        setup: Setup,
        draws: Draws,
        shapes: Array,
        x: Array,
        cluster: Array | None = None,
        is_summed: bool = False,
    ) -> Mixture:
        """The surface at points or polygons. `cluster` is each one's cluster, or −1 if unknown.

        A point of unknown cluster is predicted in each that it may lie in, and each draw takes one.
        """
        cluster = np.full(len(shapes), -1) if cluster is None else cluster
        points = np.flatnonzero(is_point(shapes))
        areas = np.flatnonzero(~is_point(shapes))
        chances = self._chances(setup, shapes[points], cluster[points])
        tried = np.r_[points.repeat(np.diff(chances.indptr)), areas]
        group = np.r_[chances.indices, cluster[areas]]
        each = self.field_in_groups(setup, draws, shapes[tried], x[tried], group)
        count = len(draws["tau"])
        taken = np.empty((len(shapes), count), dtype=int)
        taken[points] = self._taken(setup, shapes[points], chances, count, is_summed)
        taken[areas] = chances.nnz + np.arange(len(areas))[:, None]
        mean, sd = (np.take_along_axis(values, taken, axis=0) for values in (each.mean, each.sd))
        return Mixture(mean, sd, each.weights)

    def averages_in_closed_form(self, setup: Setup) -> bool:
        """The closed form puts each point of a polygon wholly in its nearest cluster."""
        return self.membership == "nearest" or not setup["group"].any()

    def at_pieces(self, setup: Setup, draws: Draws, pieces: Pieces, targets: Targets) -> Mixture:
        shapes = setup.anisotropy.shapes(pieces.shapes)
        cluster = pieces.cluster if self._column else None  # In a stack, they may be another model's.
        is_summed = targets.group is not None or bool(pieces.is_spread.any())
        found = self.field_at(setup, draws, shapes, pieces.x, cluster, is_summed)
        return found.with_nugget(self.nugget(setup, draws, shapes, cluster, is_summed))

    def nugget(
        self, setup: Setup, draws: Draws, shapes: Array, cluster: Array | None = None, is_summed: bool = False
    ) -> Array:
        """(shapes, draws): τ² of the cluster that each draw of `field_at` takes; 0 for a polygon."""
        cluster = np.full(len(shapes), -1) if cluster is None else cluster
        points = is_point(shapes)
        tau = draws["tau"].T
        chances = self._chances(setup, shapes[points], cluster[points])
        taken = chances.indices[self._taken(setup, shapes[points], chances, tau.shape[1], is_summed)]
        nugget = np.zeros((len(shapes), tau.shape[1]))
        nugget[points] = np.take_along_axis(tau, taken, axis=0) ** 2
        return nugget

    def settings(self) -> dict[str, Any]:
        clusters = self.clusters
        if isinstance(clusters, Clustering):
            clusters = vars(clusters)
        elif isinstance(clusters, Partition):
            clusters = len(clusters.sizes)  # The partition itself is in the fit's constants.
        elif np.ndim(clusters):
            clusters = [None if pd.isna(label) else str(label) for label in clusters]
        elif isinstance(clusters, np.integer):
            clusters = int(clusters)
        return {**super().settings(), "clusters": clusters}

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> Self:
        clusters = settings["clusters"]
        clusters = Clustering(**clusters) if isinstance(clusters, dict) else clusters
        return super().from_settings({**settings, "clusters": clusters})
