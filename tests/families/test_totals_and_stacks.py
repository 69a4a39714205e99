"""New observations of groups of rows, and of stacks across families, against simulation and SciPy."""

from functools import cache

import numpy as np
import pytest

import spatialzoo as sz
from spatialzoo.posterior.stack import Stack
from tests import made
from tests.families.reference import distribution

DRAWS = 100
SAMPLER = made.QUICK | {"chains": 1, "draws": DRAWS}


def rows_of(family):
    return made.with_counts(made.points(60), family)


def observed(frame, family):
    return sz.Observations(frame, "z", "w", family=family, **made.SIZES.get(family, {}))


@cache
def fitted(family, truth):
    return sz.Linear().fit(observed(rows_of(truth), family), **SAMPLER)


def given_draws(fit, new, repeats=1):
    """SciPy's distribution of the new rows, (draws, rows)."""
    draws = {name: np.repeat(x.reshape(DRAWS, 1), repeats, 0) for name, x in fit.some_draws(DRAWS).items()}
    size = new["n"].to_numpy() if fit.schema.link else 0
    return distribution(fit.schema.family, draws["alpha"] + draws["beta"] * new["w"].to_numpy(), size, draws)


@pytest.mark.parametrize("rows", [1, 4, 60])
@pytest.mark.parametrize("family", ["negbin", "zip", "zinb", "betabinomial", "tweedie"])
def test_a_groups_interval_is_that_of_the_sum_of_its_rows(family, rows):
    fit = fitted(family, family)
    new = rows_of(family)[:rows].eval("n = 5 * n")
    totals = given_draws(fit, new, repeats=100).rvs(random_state=np.random.default_rng(0)).sum(axis=1)
    found = fit.predict(new, by="all").iloc[0]
    assert found["count_mean"] == pytest.approx(totals.mean(), abs=0.05 * totals.std())
    expected = np.quantile(totals, [0.025, 0.975])
    np.testing.assert_allclose(
        list(found[["count_lower", "count_upper"]]), expected, atol=0.35 * totals.std()
    )


@pytest.mark.parametrize(
    "families", [("poisson", "negbin", "zip", "zinb"), ("binomial", "betabinomial"), ("normal", "student")]
)
def test_a_stack_scores_as_the_mixture_of_its_members_own_families(families, tmp_path):
    truth = families[-1]
    fits = {name: fitted(name, truth) for name in families}
    weights = dict(zip(families, np.arange(len(families), 0, -1), strict=True))
    Stack(fits, weights).save(tmp_path / "stack")
    stack = sz.load(tmp_path / "stack")
    new = made.with_counts(made.points(25, seed=1), truth, seed=1)
    y = new["z"].to_numpy()
    laws = [given_draws(fit, new) for fit in fits.values()]

    def mixed(method, at):
        return np.average([getattr(law, method)(at).mean(axis=0) for law in laws], 0, list(weights.values()))

    found = stack.scored(observed(new, families[0]))
    is_count = bool(stack.schema.link)
    np.testing.assert_allclose(found["log_score"], np.log(mixed("pmf" if is_count else "pdf", y)), atol=1e-3)
    assert (found["pit"] > mixed("cdf", y - is_count) - 1e-3).all()
    assert (found["pit"] < mixed("cdf", y) + 1e-3).all()
    upper = found["count_upper" if is_count else "upper"].to_numpy()
    assert (mixed("cdf", upper) > 0.965).all()
    assert (mixed("cdf", upper - is_count) < 0.985).all()
    means = [fit.predict(new)["mean"] for fit in fits.values()]
    np.testing.assert_allclose(found["mean"], np.average(means, 0, list(weights.values())))


def test_stacking_weighs_the_family_that_made_the_data():
    assert sz.stack({name: fitted(name, "zinb") for name in ("poisson", "zinb")}).weights["zinb"] > 0.8


@pytest.mark.parametrize("other", ["tweedie", "binomial"])
def test_counts_are_not_stacked_with_another_kind_of_response(other):
    with pytest.raises(sz.InputError, match="families of one kind of response"):
        Stack({"a": fitted("poisson", "binomial"), "b": fitted(other, "binomial")}, {"a": 1, "b": 1})
