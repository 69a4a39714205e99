"""Rows whose response has a curve, an interaction and groups."""

import numpy as np
import pandas as pd

from tests import made

QUICK = {"method": "ep", "draws": 400, "quiet": True}


def curve(depth):
    return np.sin(depth / 15)


def rows(count=150, seed=0, areas=False, villages=12):
    rng = np.random.default_rng(seed)
    if areas:
        frame = made.cells(int(count**0.5))
    else:
        frame = pd.DataFrame(rng.uniform(0, 10, (count, 2)), columns=["x", "y"])
    count = len(frame)
    village = rng.permutation(count) % villages
    frame["depth"] = rng.uniform(5, 100, count)
    frame["age"] = rng.uniform(20, 80, count)
    frame["sex"] = rng.choice(["f", "m"], count)
    frame["village"] = [f"v{k}" for k in village]
    frame["shift"] = rng.normal(0, 2, count)
    frame["n"] = rng.integers(20, 60, count)
    frame["of_village"] = rng.normal(0, 0.5, villages)[village]
    frame["eta"] = curve(frame["depth"]) + 0.02 * (frame["age"] - 50) * (frame["sex"] == "m")
    frame["eta"] += frame["of_village"]
    frame["z"] = frame["eta"] + rng.normal(0, 0.3, count)
    frame["cases"] = rng.poisson(frame["n"] * np.exp(frame["eta"] - 2))
    frame["hits"] = rng.binomial(frame["n"], 1 / (1 + np.exp(-frame["eta"])))
    return frame
