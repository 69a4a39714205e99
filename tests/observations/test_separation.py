"""Among many rows, the search for separation starts with a sample."""

import numpy as np
import pandas as pd
import pytest

import spatialzoo as sz


@pytest.mark.parametrize("kind", ["none", "by w", "by w, but for one row", "by a rare level"])
def test_separation_among_many_rows(kind):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(5000, 3)), columns=["x", "y", "w"])
    frame["z"] = (frame["w"] > 0 if kind.startswith("by w") else rng.uniform(size=5000) < 0.5).astype(int)
    covariates = ["w"]
    if kind == "by w, but for one row":
        frame.loc[(frame["w"] - 0.01).abs().idxmin(), "z"] = 0
    if kind == "by a rare level":
        frame["rare"] = frame.index.isin(frame.index[frame["z"] == 1][:2]).astype(int)
        covariates.append("rare")
    findings = sz.Observations(frame, "z", covariates, family="binomial").findings
    assert any("perfect separation" in x for x in findings) == (kind in ("by w", "by a rare level"))
