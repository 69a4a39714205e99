"""The speed of clustering, and the simulation study of Heaton, Christensen and Terres, section 5."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse
from scipy.spatial.distance import cdist
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.metrics import adjusted_rand_score

import spatialzoo as sz
from benchmarks.measure import timed
from benchmarks.points import ROUND
from spatialzoo.base.workers import run_tasks
from spatialzoo.partition.choose import RULES
from spatialzoo.partition.linkage import LINKAGES
from spatialzoo.space.adjacency import graph_of, voronoi_edges

REGIONS, POINTS, HELD = 5, 1000, 100


def speed(lattice, data):
    cells = pd.read_csv(data / "modis.csv.gz")
    train = sz.Observations(cells[cells["split"] == "train"], "temp")
    return {"seconds": timed(sz.cluster, train, sz.Clustering(250, lattice=lattice))[1]}


def field_with_regions(seed):
    """Voronoi regions, each with a mean, a variance and a range of its own. Rows hold their true values."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(size=(POINTS + HELD, 2))
    region = cdist(xy, KMeans(REGIONS, n_init=1, random_state=seed).fit(xy[:30]).cluster_centers_).argmin(
        axis=1
    )
    truth = pd.DataFrame({"alpha": 2.0 * rng.permutation(REGIONS), "tau": 0.2})
    values = truth["alpha"].to_numpy()[region] + rng.normal(0, 0.2, len(xy))
    for k in range(REGIONS):
        own, sd, practical_range = xy[region == k], rng.uniform(0.3, 1), rng.uniform(0.1, 0.5)
        truth.loc[k, ["sigma", "range"]] = sd, practical_range
        values[region == k] += (
            sd
            * np.linalg.cholesky(np.exp(-3 * cdist(own, own) / practical_range))
            @ rng.normal(size=len(own))
        )
    return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "value": values, "region": region}).join(
        truth, on="region"
    )


def _recovery(seed):
    frame = field_with_regions(seed)[HELD:]
    xy, values = frame[["x", "y"]].to_numpy(), frame["value"].to_numpy()
    found = {
        f"{method}_{linkage}_{'lattice' if lattice else 'raw'}": sz.Clustering(
            REGIONS, method, linkage, lattice
        )
        .partition(xy, values)
        .labels
        for method, linkage, lattice in product(("agglomerative", "divisive"), LINKAGES, (0, 20))
    }
    columns = np.column_stack([xy, values])
    found["kmeans"] = KMeans(REGIONS, n_init=10, random_state=seed).fit_predict(columns / columns.std(axis=0))
    neighbours = sparse.csr_matrix(graph_of(voronoi_edges(xy), len(xy)))
    found["connected_ward"] = AgglomerativeClustering(REGIONS, connectivity=neighbours).fit_predict(
        values[:, None]
    )
    figures = {name: adjusted_rand_score(frame["region"], labels) for name, labels in found.items()}
    for rule in RULES:
        chosen = len(sz.Clustering(rule).partition(xy, values, seed=seed).sizes)
        figures |= {f"{rule}_finds_k": chosen == REGIONS, f"{rule}_mean_k": chosen}
    return figures


def recovery(data):
    return pd.DataFrame(run_tasks(_recovery, [(seed,) for seed in range(50)])).mean().to_dict()


def full_gp(train, test):
    """One stationary exponential GP, by maximum likelihood."""
    xy, y = train[["x", "y"]].to_numpy(), train["value"].to_numpy() - train["value"].mean()
    distance = cdist(xy, xy)

    def factor(free):
        return linalg.cho_factor(np.exp(-distance / np.exp(free[0])) + np.exp(free[1]) * np.eye(len(y)))

    def deviance(free):
        root = factor(free)
        return len(y) * np.log(y @ linalg.cho_solve(root, y)) + 2 * np.log(np.diag(root[0])).sum()

    best = optimize.minimize(deviance, [-1.0, -3.0], bounds=[(-5, 2), (-9, 2)], options={"ftol": 1e-6}).x
    cross = np.exp(-cdist(test[["x", "y"]], xy) / np.exp(best[0]))
    return train["value"].mean() + cross @ linalg.cho_solve(factor(best), y)


def prediction(data):
    paper = {"membership": "nearest", **ROUND}
    models = {
        "cgp": sz.CGP(clusters=REGIONS, **paper),
        "cgp0": sz.CGP0(clusters=REGIONS, **paper),
        "cgp0_true_regions": sz.CGP0(clusters="region", **paper),
        "cgp0_default": sz.CGP0(clusters=REGIONS),
        "fr": sz.FR(**ROUND),
        "fsa": sz.FSA(**ROUND),
    }
    rows = []
    for seed in range(10):
        frame = field_with_regions(seed)
        train, test = frame[HELD:], frame[:HELD]
        fits = {name: x.fit(sz.Observations(train, "value"), method="laplace") for name, x in models.items()}
        means = {name: fit.predict(test)["mean"] for name, fit in fits.items()} | {
            "full_gp": full_gp(train, test)
        }
        rows.append({f"{name}_rmse": np.sqrt(np.mean((x - test["value"]) ** 2)) for name, x in means.items()})
    return pd.DataFrame(rows).mean().to_dict()


def _parameters(seed, clusters):
    """Each row's cluster's 95% interval and median, against the truth of the row's own region."""
    frame = field_with_regions(seed)[HELD:]
    fit = sz.CGP0(clusters=clusters, **ROUND).fit(sz.Observations(frame, "value"), seed=seed)
    draws = fit.some_draws(4000)
    figures = {"converged": fit.diagnostics.converged}
    for name in ("alpha", "sigma", "range", "tau"):
        low, middle, high = np.quantile(draws[name], [0.025, 0.5, 0.975], axis=0)[:, fit.setup["group"]]
        figures[f"{name}_coverage"] = frame[name].between(low, high).mean()
        figures[f"{name}_mean_error"] = (frame[name] - middle).abs().mean()
    return figures


def parameters(clusters, data):
    return pd.DataFrame([_parameters(seed, clusters) for seed in range(10)]).mean().to_dict()


JOBS = {
    "clustering": {"lattice": partial(speed, None), "raw": partial(speed, 0)},
    "study": {"recovery": recovery, "prediction": prediction},
    "parameters": {"true": partial(parameters, "region"), "found": partial(parameters, REGIONS)},
}
