"""Finite-difference clustering as a scikit-learn estimator."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.partition.clustering import Clustering


class FiniteDifferenceClustering(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """Contiguous clusters of the field `y`, observed at the planar points `X`.

    The parameters are those of `Clustering`. After `fit`, `labels_`, `n_clusters_` and
    `partition_` hold the result.

    Examples:
        >>> X = np.indices((6, 6)).reshape(2, -1).T
        >>> step = FiniteDifferenceClustering(2, lattice=0).fit(X, X[:, 0] > 2)
        >>> step.predict([[0.2, 4.0], [4.7, 1.0]]).tolist()
        [0, 1]
    """

    def __init__(
        self,
        n_clusters: int | str = 10,
        *,
        method: str = "agglomerative",
        linkage: str = "ward",
        lattice: int | None = None,
        min_size: int | None = None,
        max_size: int | None = None,
        random_state: int = 1,
    ) -> None:
        self.n_clusters = n_clusters
        self.method = method
        self.linkage = linkage
        self.lattice = lattice
        self.min_size = min_size
        self.max_size = max_size
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> "FiniteDifferenceClustering":
        X, y = validate_data(self, X, y, dtype=float)
        require(X.shape[1] == 2, f"X must have two columns, x and y; it has {X.shape[1]}.")
        settings = self.get_params()
        clusters, seed = settings.pop("n_clusters"), settings.pop("random_state")
        self.partition_ = Clustering(clusters, **settings).partition(X, y.astype(float), seed=seed)
        self.labels_ = self.partition_.labels
        self.n_clusters_ = len(self.partition_.sizes)
        return self

    def fit_predict(self, X: Any, y: Any = None) -> Array:
        return np.asarray(self.fit(X, y).labels_)

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        return self.partition_.assign(validate_data(self, X, reset=False, dtype=float))
