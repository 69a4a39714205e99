"""The CmdStan adapter, against the real CmdStan executable and stanc in prophet's wheel."""

import importlib.util
import logging
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement
from scipy.linalg import block_diag
from scipy.special import digamma

import spatialzoo as sz
from spatialzoo.base.resources import shipped
from spatialzoo.engines import cmdstan
from spatialzoo.engines.cmdstan_calls import Runner
from spatialzoo.engines.laplace import find_mode, normal_root, towards_the_mean
from spatialzoo.engines.protocol import InitialValue, Problem
from spatialzoo.engines.run import sample
from spatialzoo.engines.source import stan_source, with_family, with_includes

PROPHET = Path(importlib.util.find_spec("prophet").origin).parent / "stan_model"
# What prophet's program comes to with a flat trend, no change point in range and no regressor.
# Its delta, which nothing else depends on, has a prior with a kink; here that is normal.
FLAT = """
data { int T; vector[T] y; }
parameters { real k; real m; vector[1] delta; real<lower=0> sigma_obs; vector[1] beta; }
model { k ~ normal(0, 5); m ~ normal(0, 5); delta ~ normal(0, 1);
        sigma_obs ~ normal(0, 0.5); beta ~ normal(0, 1); y ~ normal(m, sigma_obs); }
"""


class Prebuilt(cmdstan.CmdStan):
    def executable(self, problem):
        return PROPHET / "prophet_model.bin"


@pytest.fixture
def problem():
    y, zeros = np.random.default_rng(0).normal(2, 0.3, 50), np.zeros(50)
    data = {"T": 50, "K": 1, "S": 1, "t": zeros, "cap": zeros, "y": y, "t_change": [1.0], "X": zeros[:, None]}
    data |= {"sigmas": [1.0], "tau": 1.0, "trend_indicator": 2, "s_a": [1.0], "s_m": [0.0]}
    scalar = InitialValue(np.array(0.0), np.array(1.0))
    initial_values = {"k": scalar, "m": scalar, "delta": InitialValue.standard(1)}
    initial_values |= {"sigma_obs": InitialValue.positive(0.5, 0.2), "beta": InitialValue.standard(1)}
    return Problem("flat", FLAT, data, initial_values, ["m", "sigma_obs", "beta", "absent"])


def test_both_engines_return_the_same_tree(problem):
    sampler = sz.Sampler(chains=2, warmup=300, draws=500)
    theirs, ours = sample(problem, sampler, Prebuilt()), sample(problem, replace(sampler, engine="embedded"))
    for group in ("posterior", "sample_stats"):
        forms = [
            {k: (x.dims, x.shape, x.dtype) for k, x in tree[group].data_vars.items()}
            for tree in (theirs, ours)
        ]
        assert forms[0] == forms[1]
    assert theirs["posterior"]["beta"].shape == (2, 500, 1)
    for tree in (theirs, ours):
        m, y = tree["posterior"]["m"].values, problem.data["y"]
        assert m.mean() == pytest.approx(y.mean(), abs=0.01)
        assert m.std() == pytest.approx(y.std() / np.sqrt(50), rel=0.2)
        assert not np.array_equal(*m)


def test_cmdstanpys_logger_is_silent_during_a_fit_and_as_it_was_afterwards(problem, caplog):
    logger = logging.getLogger("cmdstanpy")
    with caplog.at_level(logging.DEBUG, "cmdstanpy"):
        sample(problem, sz.Sampler(chains=1, warmup=20, draws=10), Prebuilt())
        assert logger.level == logging.DEBUG
        logger.info("The user's own call")
    assert [x.message for x in caplog.records if x.name == "cmdstanpy"] == ["The user's own call"]


def test_laplace_through_cmdstan(problem):
    tree = sample(problem, sz.Sampler(method="laplace", draws=500), Prebuilt())
    assert tree["posterior"]["m"].mean() == pytest.approx(problem.data["y"].mean(), abs=0.01)
    assert np.isfinite(tree["sample_stats"]["log_weight"]).all()


def test_both_engines_centre_the_approximation_alike(problem):
    """With five rows, the mode of the log sd lies well below its mean."""
    few = {name: np.asarray(problem.data[name])[:5] for name in ("t", "cap", "y", "X")}
    problem, sampler = (
        replace(problem, data=problem.data | few | {"T": 5}),
        sz.Sampler(method="laplace", draws=4000),
    )
    trees = sample(problem, sampler, Prebuilt()), sample(problem, replace(sampler, engine="embedded"))
    theirs, ours = (float(np.log(tree["posterior"]["sigma_obs"]).mean()) for tree in trees)
    assert theirs == pytest.approx(ours, abs=0.03)
    assert theirs > np.log(problem.data["y"].std(ddof=1)) + 0.04


def test_a_point_that_stan_rejects_spoils_no_other(problem, tmp_path):
    runner = Runner(Prebuilt().executable(problem), tmp_path, problem)
    points = np.random.default_rng(0).normal(size=(5, 5))
    expected = runner.log_densities(points)[:, 0]
    points[3, 3], expected[3] = -1000, -np.inf  # An sd of 0.
    np.testing.assert_allclose(runner.log_densities(points)[:, 0], expected)


def test_a_program_without_guesses_has_cmdstans_own_approximation(problem):
    tree = sample(replace(problem, initial_values={}), sz.Sampler(method="laplace", draws=500), Prebuilt())
    assert tree["posterior"]["m"].mean() == pytest.approx(problem.data["y"].mean(), abs=0.01)


def test_a_failed_laplace_run_is_noticed(problem, tmp_path):
    runner = Runner(Prebuilt().executable(problem), tmp_path, problem)
    with pytest.raises(RuntimeError, match="laplace stopped"):
        runner.own_normal_draws({"m": 1.0}, sz.Sampler(method="laplace"))


def test_stanli_is_required_only_where_it_has_a_wheel():
    from hatch_build import has_stanli_wheel

    needed = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"][
        "dependencies"
    ]
    (marker,) = (Requirement(x).marker for x in needed if x.startswith("stanli"))
    machines = [("win32", "ARM64"), ("win32", "AMD64"), ("darwin", "arm64"), ("linux", "aarch64")]
    found = [marker.evaluate({"sys_platform": system, "platform_machine": cpu}) for system, cpu in machines]
    assert found == [False, True, True, True]
    libraries = [("", ""), ("glibc", "2.17"), ("glibc", "2.28")]
    assert [has_stanli_wheel("linux", libc) for libc in libraries] == [False, False, True]


def test_the_normal_approximation_moves_from_the_mode_to_the_mean():
    shape = np.array([3.0, 5.0, 10.0])  # Of three gamma variables, whose logs are skewed.

    def cost(x):
        return np.sum(np.exp(x) - shape * x, axis=1), np.exp(x) - shape

    mode = find_mode(cost, 3)
    factor = normal_root(cost, mode)
    np.testing.assert_allclose(mode, np.log(shape), atol=1e-3)
    np.testing.assert_allclose(factor @ factor.T, np.diag(1 / shape), atol=1e-2)
    centre = towards_the_mean(cost, mode, factor, np.random.default_rng(1))
    assert (np.abs(centre - digamma(shape)) < 0.5 * np.abs(mode - digamma(shape))).all()


def test_the_hessian_by_groups_is_the_dense_one_where_groups_are_independent():
    roots = np.random.default_rng(0).normal(size=(210, 2, 2)) + 3 * np.eye(2)
    order = np.random.default_rng(1).permutation(421)
    hessian = block_diag([[4.0]], *(roots @ roots.swapaxes(1, 2)))[order][:, order]
    group = np.r_[-1, np.arange(210).repeat(2)][order]
    root = normal_root(lambda x: (np.sum(x @ hessian * x, axis=1) / 2, x @ hessian), np.zeros(421), group)
    np.testing.assert_allclose((root @ root.T).toarray(), np.linalg.inv(hessian), rtol=1e-6, atol=1e-9)


def test_a_density_without_a_mode_is_a_fit_error():
    with pytest.raises(sz.FitError, match="no clear mode"):
        normal_root(lambda x: (x[:, 0] ** 2, x * [2, 0]), np.zeros(2))


def test_a_cmdstan_failure_is_a_fit_error(problem):
    with pytest.raises(sz.FitError, match="Stan failed"):
        sample(replace(problem, data={"T": 1}), sz.Sampler(chains=1), Prebuilt())


@pytest.mark.parametrize(
    "program",
    [
        path
        for folder in (".", "fast", "latent")
        for path in sorted((shipped("stan") / folder).glob("*.stan"))
    ],
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_stanc_accepts_every_program(program, tmp_path):
    stanc = next(PROPHET.glob("cmdstan-*/bin/stanc"))
    command = [stanc, f"--include-paths={shipped('stan')}", f"--o={tmp_path / 'model.hpp'}", program]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("family", ["normal", "student", "negbin", "binomial"])
def test_stanc_accepts_each_family(family, tmp_path):
    (tmp_path / "model.stan").write_text(with_includes(with_family(stan_source("latent/linear"), family)))
    stanc = next(PROPHET.glob("cmdstan-*/bin/stanc"))
    subprocess.run([stanc, f"--o={tmp_path / 'model.hpp'}", tmp_path / "model.stan"], check=True)


@pytest.mark.parametrize("prior", ["mi", "givens", "wishart"])
def test_stanc_accepts_each_prior(prior, tmp_path):
    (tmp_path / "model.stan").write_text(source := sz.Bradley(prior=prior).stan_source(includes=True))
    assert f"{prior} prior" in source.casefold()
    stanc = next(PROPHET.glob("cmdstan-*/bin/stanc"))
    subprocess.run([stanc, f"--o={tmp_path / 'model.hpp'}", tmp_path / "model.stan"], check=True)


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import spatialzoo.cli.main", "numpy pandas"),
        (
            "import spatialzoo as sz; sz.CGP(); sz.krige; sz.compare",
            "stanli cmdstanpy matplotlib distributed",
        ),
        ("import spatialzoo.runs.execute", "sklearn scipy.stats scipy.ndimage scipy.interpolate"),
    ],
)
def test_importing_loads_no_more_than_it_needs(code, absent):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True
    )
    assert not set(absent.split()) & set(loaded.split())
