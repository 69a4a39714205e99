"""The two programs for a first reading, on the data of the product's own."""

from dataclasses import replace

import numpy as np

from spatialzoo.engines.source import stan_source


def minimal_gp(plain):
    """From the problem of a plain, dense GP with one scale."""
    initial = {name: each for name, each in plain.initial_values.items() if name != "long_share"}
    return replace(plain, source=stan_source("minimal/gp"), initial_values=initial)


def minimal_bym2(plain):
    """From the problem of a plain Poisson BYM2, with one component and one row for each area."""
    given = plain.data
    by_area = np.argsort(given["area"])
    rows = {
        "y": given["y"][0, by_area].astype(int),
        "expected": given["size_or_variance"][by_area] * np.exp(given["centre"]),
        "X": given["X"][by_area],
        "s": float(given["s"][0]),
    }
    with_entries = [plain.initial_values[name] for name, start in plain.start(None).items() if np.size(start)]
    initial = dict(zip(("beta", "sigma", "rho", "uncentred", "theta"), with_entries, strict=True))
    return replace(plain, source=stan_source("minimal/bym2"), data=given | rows, initial_values=initial)
