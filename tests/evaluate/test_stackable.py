"""A stack that cannot be made is refused with its true cause."""

import numpy as np
import pytest

import spatialzoo as sz
from spatialzoo.posterior.stack import Stack
from tests import made

FRAME = made.with_counts(made.points(40), "poisson").eval("z = z + 1").eval("m = 2 * n").eval("v = z + 1")
FRAME["kind"] = np.arange(40) % 3
POISSON = {"response": "z", "covariates": ["w"], "family": "poisson", "exposure": "n"}
NORMAL = {"response": "z"}


def fitted(frame=FRAME, **columns):
    return sz.Linear().fit(sz.Observations(frame, **columns), method="laplace", draws=100, quiet=True)


@pytest.mark.parametrize(
    ("first", "change", "cause"),
    [
        (
            NORMAL,
            {"family": "poisson"},
            "'a' has normal, for continuous values, and 'b' has poisson, for counts",
        ),
        (POISSON, {"exposure": "m"}, "same --exposure or --trials, but 'a' has n and 'b' has m"),
        (POISSON, {"response": "v"}, "same response"),
        (NORMAL, {"transform": "log"}, "same --transform, but 'a' has none and 'b' has log"),
        (
            NORMAL | {"categorical": ["kind"]},
            {"frame": FRAME.eval("kind = kind + 1")},
            "same levels of 'kind'",
        ),
        (NORMAL | {"crs": "EPSG:32631"}, {"crs": "EPSG:32632"}, "same CRS"),
    ],
)
def test_settings_that_differ_are_named(first, change, cause):
    fits = {"a": fitted(**first), "b": fitted(**first | change)}
    with pytest.raises(sz.InputError, match=cause):
        sz.stack(fits)
    with pytest.raises(sz.InputError, match=cause):
        Stack(fits, {"a": 1, "b": 1})


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (FRAME[:35], "have 40 and 35"),
        (FRAME[::-1], "different orders"),
        (FRAME.eval("z = z + 1"), "different responses"),
        (FRAME.assign(z=FRAME["z"].astype(str).mask(FRAME.index < 3, lambda z: z + "+")), "censored"),
    ],
)
def test_rows_that_differ_are_named(frame, cause):
    other = fitted(frame, **NORMAL, reading=sz.Reading(coded="censor"))
    with pytest.raises(sz.InputError, match=cause):
        sz.stack({"a": fitted(**NORMAL), "b": other})


def test_covariates_may_be_in_another_order():
    frame = made.points(30).assign(v=np.arange(30.0))
    fits = {
        order: sz.Linear().fit(sz.Observations(frame, "z", order), **made.QUICK) for order in ("w,v", "v,w")
    }
    expected = np.mean([fit.predict(frame)["mean"] for fit in fits.values()], axis=0)
    np.testing.assert_allclose(Stack(fits, dict.fromkeys(fits, 1)).predict(frame)["mean"], expected)
