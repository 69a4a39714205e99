"""The clustered Gaussian process, with and without a basis."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from spatialzoo.base.errors import require
from spatialzoo.core.points.model import WithBasis, scale_guess
from spatialzoo.core.points.process import ProcessModel
from spatialzoo.core.points.tabulation import Tabulation
from spatialzoo.engines.protocol import USUAL_DRAWS, Guess, Problem
from spatialzoo.observations import Observations
from spatialzoo.partition.choose import RULES
from spatialzoo.partition.clustering import Clustering
from spatialzoo.partition.partition import Partition

MIN_CLUSTER_SIZE = 30


@dataclass(frozen=True, kw_only=True)
class CGP0(ProcessModel):
    """cGP₀: an independent Gaussian process in each cluster (Heaton et al. 2017).

    y_k ~ N(α_k + X_k β_k, σ_k² R(range_k) + τ_k² I)

    Attributes:
        clusters: K; a rule such as "gap"; a `Clustering`; or your own partition, as a column's
            name, one label for each row of the table, or a `Partition`. By default, one cluster
            for every 250 rows, from 2 to 10.
        shared: Give all clusters one α and β, in place of hierarchical ones.
        smoothness: Of the Matérn covariance: 0.5, 1.5 or 2.5.
        max_cluster_size: The cap on a cluster's rows. Cost grows with its cube.
        borrow: In prediction, also condition on this many of the nearest rows across a
            cluster's boundary.
        likelihood: "tabulated", or "exact" for the dense program.
        priors: See `Priors`.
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

    @property
    def varying(self) -> bool:
        return not self.shared

    def default_draws(self, rows: int) -> int:
        """On small data some cluster's range has a long tail, which chains visit rarely."""
        return USUAL_DRAWS * (2 if rows < 5000 else 1)

    def partition(self, data: Observations, seed: int) -> Partition:
        wanted = self.clusters
        if isinstance(wanted, Partition):
            same = wanted.projection in (data.schema.projection, Partition.projection)
            require(same, "The partition was made in another projection. Pass its labels.")
            return Partition.from_labels(data.xy, wanted.assign(data.xy))
        if isinstance(wanted, str) and wanted not in RULES:
            text = data.table.categories(wanted)
            numbers = pd.to_numeric(text, errors="coerce")
            wanted = (
                numbers
                if (np.isnan(numbers) == (text == "")).all()
                else np.where(text == "", np.array(None), text)
            )
        if np.ndim(wanted):
            rows = len(data.usable)
            require(len(wanted) == rows, f"The partition has {len(wanted)} labels for {rows} rows.")
            return Partition.from_labels(data.xy, np.asarray(wanted)[data.usable])
        clustering = wanted if isinstance(wanted, Clustering) else Clustering(wanted)
        cap = clustering.max_size or self.max_cluster_size
        limits_of_size = min(MIN_CLUSTER_SIZE, len(data) // 4, cap // 4)
        clustering = replace(clustering, min_size=clustering.min_size or limits_of_size, max_size=cap)
        return clustering.partition(data.xy, data.y, data.x, seed)

    def problem(self, tabulation: Tabulation) -> Problem:
        data = self.process_data(tabulation)
        data |= {"varying": int(self.varying), "spread_width": self.priors.spread}
        blocks = tabulation.design.linear.blocks
        levels = len(blocks) - 1 - self.varying * tabulation.design.trend.design.shape[1]
        guesses = {
            "z": Guess.standard(sum(block.shape.size for block in blocks)),
            **({"eta_sd": scale_guess(blocks[:levels])} if levels else {}),
            "beta_sd": scale_guess(blocks[levels:-1]),
            **self.covariance_guesses(tabulation),
        }
        outputs = {name: ["cluster"] for name in ("sigma", "d0", "tau")}
        outputs |= {"beta": ["cluster", "term"], "beta_mean": ["term"], "beta_sd": ["term"]}
        return self.problem_from(data, guesses, outputs | {"eta": ["basis"], "eta_sd": ["level"]})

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


@dataclass(frozen=True, kw_only=True)
class CGP(CGP0, WithBasis):
    """cGP: clustered Gaussian processes, tied together by a basis (Heaton et al. 2017).

    y_k ~ N(α_k + X_k β_k + H_k η, σ_k² R(range_k) + τ_k² I)

    It has the attributes of `CGP0`, and these.

    Attributes:
        basis: "auto" grows with the data; "paper" is 4², 10² and 15²; or each level's knots a side.
        basis_prior: On each level's η: "independent", "mi", "givens" or "wishart".
        orthogonalise: Take the covariates out of the basis, against spatial confounding.
    """

    name = "cgp"
    title = "cGP"
