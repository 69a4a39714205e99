"""However threads cut the rows or the groups, each counts once."""

import numpy as np
import pandas as pd
import pytest

import spatialzoo as sz
from spatialzoo.engines import embedded
from spatialzoo.engines.protocol import Problem
from spatialzoo.engines.source import with_includes
from tests import made
from tests.inference.test_densities import assert_threads_agree
from tests.programs import problem_of

IN_RUNS = """
functions {
  #include include/family_%s.stan
}
data {
  int N, n_excess;
  array[2] vector[N] y;
  vector[N] size_or_variance;
  array[5] int n_bounded;
}
parameters {
  vector[N] eta;
  vector<lower=0>[1] tau;
  vector<lower=0>[n_excess] excess;
}
model {
  target += %s;
}
"""
# Two rows at most y, two at least y, three in a range, two in a short range of counts, and three exact.
LOW = [20, 25, 4, 30, 3, 8, 12, 1, 2, 7, 0, 11]
HIGH = [20, 25, 4, 30, 23, 30, 40, 4, 6, 7, 0, 11]
KINDS = {"negbin": ([2, 2, 3, 2, 4], 10), "student": ([2, 2, 5, 0, 0], 9)}


@pytest.mark.parametrize("run_length", [1, 3, 5])
@pytest.mark.parametrize("family", KINDS)
def test_runs_of_censored_rows_add_up_to_the_whole(family, run_length):
    n_bounded, n_excess = KINDS[family]
    data = {"N": 12, "n_excess": n_excess, "n_bounded": n_bounded}
    data |= {"y": np.array([LOW, HIGH], dtype=float), "size_or_variance": np.linspace(5, 16, 12)}
    point = np.random.default_rng(0).normal(0, 0.5, 13 + n_excess)
    rest = "size_or_variance, n_bounded, tau, excess"
    runs = [(start, min(12, start + run_length - 1)) for start in range(1, 13, run_length)]
    in_runs = " + ".join(f"observed_rows_lpdf(y | {a}, {b}, eta[{a} : {b}], {rest})" for a, b in runs)
    found = []
    for likelihood in (in_runs, f"censored_lpdf(y | eta, {rest})"):
        problem = Problem("runs", with_includes(IN_RUNS % (family, likelihood)), data, {}, [])
        found.append(np.hstack(embedded.build(problem).log_prob_grad(point)))
    np.testing.assert_allclose(*found, rtol=1e-10, equal_nan=False)


ORDER = """
functions {
  #include include/balanced_order.stan
}
data {
  int K;
  array[K] int first, last;
}
parameters {
  vector[K] x;
}
model {
  target += dot_product(to_vector(balanced_order(first, last)), x);
}
"""


@pytest.mark.parametrize("threads", [2, 3, 4])
def test_equally_many_groups_hold_about_equal_work(threads):
    sizes = np.arange(10, 490, 10)  # In this order, the last thread would have most of the work.
    last = np.cumsum(sizes)
    data = {"K": len(sizes), "first": last - sizes + 1, "last": last}
    program = embedded.build(Problem("order", with_includes(ORDER), data, {}, []))
    order = program.log_prob_grad(np.zeros(len(sizes)))[1].astype(int) - 1
    assert sorted(order) == list(range(len(sizes)))
    work = (sizes[order] ** 3.0).reshape(threads, -1).sum(axis=1)
    assert work.max() < 1.25 * work.mean()


def repeated(frame, times):
    """The embedded engine keeps light work on one thread, so each case has many rows."""
    return pd.concat([frame] * times, ignore_index=True)


def many_censored_rows(family):
    return made.under(family, repeated(made.areas(), 150), censored=True)


THREADED = {
    "bym2": lambda: (sz.BYM2(likelihood="exact"), many_censored_rows("negbin")),
    "bym2-fast": lambda: (sz.BYM2(), many_censored_rows("student")),
    "fr": lambda: (sz.FR(basis=[6], likelihood="exact"), made.under("negbin", repeated(made.points(), 60))),
    "linear-iid": lambda: (
        sz.Linear(place_effects=True),
        sz.Observations(repeated(made.points(), 200), "z", "w"),
    ),
}


@pytest.mark.parametrize("case", THREADED)
def test_two_threads_give_the_density_and_gradient_of_one(case):
    model, data = THREADED[case]()
    assert_threads_agree(problem_of(model, data)[1])


def test_two_threads_share_the_givens_priors_rotations():
    """The embedded engine splits only a heavy sum. So the rank is high, and weak data keep all rotations."""
    areas = made.areas(14).assign(variance=1e4)
    data = sz.Observations(areas, "z", "w", variance="variance")
    problem = problem_of(sz.Bradley(rank=170, prior="givens"), data)[1]
    assert problem.data["C"] > 4
    assert_threads_agree(problem)
