"""The models' mathematics, written plainly and apart from the package."""

from itertools import combinations, product

import numpy as np
from scipy import optimize, special, stats
from scipy.spatial.distance import cdist


def matern(a, b, reach, smoothness=0.5):
    """The Matérn correlation that is 0.05 at the distance `reach`, from its Bessel form."""

    def at(t):
        t = np.maximum(t, 1e-30)
        return 2 ** (1 - smoothness) / special.gamma(smoothness) * t**smoothness * special.kv(smoothness, t)

    distances, pair = np.unique(cdist(a, b), return_inverse=True)  # Bessel functions are slow.
    scale = reach / optimize.brentq(lambda t: at(t) - 0.05, 1, 20, xtol=1e-14)
    return at(distances / scale)[pair].reshape(len(a), len(b))


def bisquare(xy, constants):
    if "knots" not in constants:
        return np.zeros((len(xy), 0))
    scaled = cdist(xy, constants["knots"].values) / constants["radius"].values
    return np.where(scaled < 1, (1 - scaled**2) ** 2, 0)


def one_draw(draws, index):
    return {name: values[index] for name, values in draws.items()}


def trend(constants, draw, xy, x, group):
    """α + xβ + Hη in the user's units."""
    alpha, beta = (draw[name][group] if np.ndim(draw["alpha"]) else draw[name] for name in ("alpha", "beta"))
    return alpha + (x * beta).sum(axis=1) + bisquare(xy, constants) @ draw.get("eta", np.zeros(0))


def process(draw, a, group_a, b, group_b, smoothness=0.5):
    """The covariance without the nugget. Different groups are independent."""
    total = np.zeros((len(a), len(b)))
    if "sigma" in draw and draw.get("range") is None:  # FR's effect of a place.
        return draw["sigma"] ** 2 * (cdist(a, b) == 0)
    for k in np.unique(group_a) if "sigma" in draw else []:
        sigma, reach = (draw[name][k] if np.ndim(draw[name]) else draw[name] for name in ("sigma", "range"))
        rows, columns = group_a == k, group_b == k
        total[np.ix_(rows, columns)] = sigma**2 * matern(a[rows], b[columns], reach, smoothness)
    return total


def nugget(draw, group):
    return (draw["tau"][group] if np.ndim(draw["tau"]) else np.full(len(group), draw["tau"])) ** 2


def joint(constants, draw, smoothness=0.5):
    """The mean and the covariance of a point model's data."""
    xy, x, group = (constants[name].values for name in ("xy", "covariates", "group"))
    covariance = process(draw, xy, group, xy, group, smoothness) + np.diag(nugget(draw, group))
    return trend(constants, draw, xy, x, group), covariance + np.diag(constants["error_variance"].values)


def each_given_the_rest(y, mean, covariance):
    """Means and sds, by leaving out one row at a time."""
    results = []
    for i in range(len(y)):
        rest = np.arange(len(y)) != i
        weights = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, i])
        variance = covariance[i, i] - weights @ covariance[rest, i]
        results.append((mean[i] + weights @ (y - mean)[rest], np.sqrt(variance)))
    return np.array(results).T


def area_covariance(boxes, covariance, steps=80):
    """Between the averages over rectangles, by integrating over the offset between two points."""

    def offsets(a, b):
        edges = np.linspace(b[0] - a[1], b[1] - a[0], steps + 1)
        offset = (edges[1:] + edges[:-1]) / 2
        overlap = np.minimum(a[1] + offset, b[1]) - np.maximum(a[0] + offset, b[0])
        return offset, overlap / overlap.sum()

    def between(a, b):
        (x, along_x), (y, along_y) = (offsets(a[axis::2], b[axis::2]) for axis in (0, 1))
        return along_x @ covariance(np.hypot(x[:, None], y)) @ along_y

    bounds = [box.bounds for box in boxes]
    return np.array([[between(a, b) for b in bounds] for a in bounds])


def rook_laplacian(cells):
    """D − A, for polygons or for points on a grid."""
    if isinstance(cells[0], np.ndarray):
        steps = np.column_stack([np.unique(axis.round(9), return_inverse=True)[1] for axis in cells.T])
        adjacency = cdist(steps, steps, "cityblock") == 1
    else:
        adjacency = np.array([[a is not b and a.intersection(b).length > 0 for b in cells] for a in cells])
    return np.diag(adjacency.sum(axis=1)) - adjacency


def mi_spectrum(basis, laplacian):
    """The ICAR precision as the basis sees it, floored, and scaled to a typical variance of 1."""
    inverse = np.linalg.pinv(basis)
    values, vectors = np.linalg.eigh(inverse @ laplacian @ inverse.T)
    values[0] = values[1]
    variances = np.diag(basis @ (vectors / values) @ vectors.T @ basis.T)
    return values * stats.gmean(variances), vectors


def rotator(size, i, j, angle):
    matrix = np.eye(size)
    matrix[np.ix_([i, j], [i, j])] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return matrix


def givens_rotation(vectors, a, b):
    """Equation 2.2 of the supplement: each angle g becomes θ with logit(1/2 + θ/π) = a + b g."""
    size = len(vectors)
    rest = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), range(size)])
    product = np.eye(size)
    for i, j in combinations(range(size), 2):
        angle = np.arctan(rest[j, i] / rest[i, i])
        rest = rotator(size, i, j, angle).T @ rest
        product = product @ rotator(size, i, j, np.pi / (1 + np.exp(-a - b * angle)) - np.pi / 2)
    return product


def eta_covariances(prior, basis, laplacian):
    """The equally likely covariances of η, at a scale of 1."""
    if prior in ("independent", "wishart"):
        return [np.eye(basis.shape[1])]
    values, vectors = mi_spectrum(basis, laplacian)
    grid = product((-0.5, -0.1, 0, 0.1, 0.5), (0, 0.75, 1, 4 / np.pi, 1.5, 2, 4))
    rotations = [givens_rotation(vectors, a, b) for a, b in grid] if prior == "givens" else [vectors]
    return [(rotation / values) @ rotation.T for rotation in rotations]
