"""An export's `log_lik` and `y_rep`, as the embedded engine computes them from its files alone."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import stanli
from scipy import special, stats

import spatialzoo as sz
from spatialzoo.engines import embedded
from spatialzoo.engines.source import with_includes
from spatialzoo.families.named import FAMILIES
from spatialzoo.inference.generated_quantities import has_generated_quantities
from spatialzoo.zoo import MODELS
from tests import made
from tests.engines.test_engines import PROPHET
from tests.families.reference import distribution
from tests.laws.combinations import Case

TINY = {"chains": 1, "warmup": 30, "draws": 10, "quiet": True, "engine": "embedded"}
REPEATS = 100


def run_export(fit, folder):
    """The draw at the starting values in the user's units, its `log_lik`, and many of its `y_rep`."""
    fit.export(folder)
    file = folder / f"{fit.model.name}.stan"
    assert file.read_text(encoding="utf-8").count("generated quantities {") == 1
    stanc = next(PROPHET.glob("cmdstan-*/bin/stanc"))
    subprocess.run([stanc, f"--o={folder / 'model.hpp'}", file], check=True)
    program = stanli.Model(stan_file=file, data=str(folder / "data.json"))
    start = program.unconstrain(json.loads((folder / "init.json").read_text()))
    found = embedded.constrained(program, np.tile(start, (REPEATS, 1)))
    model = replace(fit.model, likelihood="exact")
    raw = {name: found[name][:1] for name in model.problem(fit.setup).outputs if name in found.variables}
    return model.program(fit.setup).to_user(raw), found["log_lik"][0], found["y_rep"]


def proportions():
    frame = made.points()
    return frame.assign(z=special.expit((frame["z"] - frame["z"].mean()) / frame["z"].std()))


def normal_fit(name):
    if name == "linear-places":
        return sz.Linear(place_effects=True).fit(made.observed("fr-readings"), **TINY)
    if name == "gp-vecchia":
        return sz.GP(neighbours=30, **made.ROUND).fit(made.observed("gp"), **TINY)
    if name == "gp-two-scales":
        return sz.GP(scales=2, **made.ROUND).fit(made.observed("gp"), **TINY)
    if name == "bradley-few-units":
        return sz.Bradley(rank=4, units=made.cells(3, size=2.5)).fit(made.observed("bradley"), **TINY)
    if name in ("log", "logit"):
        return sz.Linear().fit(sz.Observations(proportions(), "z", "w", transform=name), **TINY)
    return made.fit_of(name)


@pytest.mark.parametrize(
    "name",
    [
        *made.SMALL_MODELS,
        *("fr-readings", "linear-places", "gp-vecchia", "gp-two-scales", "bradley-few-units", "log", "logit"),
    ],
)
def test_normal_rows_are_given_the_others_as_in_loo(name, tmp_path):
    fit = normal_fit(name)
    draw, log_lik, y_rep = run_export(fit, tmp_path)
    mean, sd = np.zeros((2, len(log_lik)))
    for part in fit.linear_predictor.leave_one_out(draw):
        (mean[part.rows],), (sd[part.rows],) = part.function(*part.arguments)
    rows = stats.norm(mean, sd)
    expected = rows.logpdf(fit.setup["response"])
    if fit.schema.transform:
        rows = stats.lognorm(sd, scale=np.exp(mean)) if name == "log" else stats.johnsonsb(-mean / sd, 1 / sd)
        expected = rows.logpdf(proportions()["z"])
    within = 0.05 if name == "gp-vecchia" else 0.005  # Two approximations to the dense density.
    np.testing.assert_allclose(log_lik, expected, atol=within, rtol=within)
    assert stats.kstest(rows.cdf(y_rep).ravel(), "uniform").statistic < 0.035


def ranged(family):
    """Rows of every kind: exact, under a bound, over one, and in a short or a long range."""
    frame = made.with_counts(made.points(40), family)
    frame["n"] += 60
    value = frame["z"].round().astype(int) + 1
    text = frame["z"].astype(str)
    if FAMILIES[family].most_censored_counts is None:
        text[:3] = [f"<={value[0]}", "<=30", f"{value[2]}+"]
        text[3:5] = [f"{value[3]}-{value[3] + 2}", f"{value[4]}-{value[4] + 20}"]
    elif FAMILIES[family].most_censored_counts:  # The last row's range is cut off by any trials.
        text[:3] = ["<=15", f"{value[1]}-{value[1] + 2}", "1-4"]
        frame.loc[2, "n"] = 3
    size = made.SIZES.get(family, {})
    reading = sz.Reading(coded="censor")
    return sz.Observations(frame.assign(z=text), "z", "w", family=family, reading=reading, **size)


def family_of(fit, draw):
    """SciPy's distribution of the rows, given the draw's linear predictor."""
    eta = fit.linear_predictor.at_rows(draw, 0)[0]
    psi = {name: x[0] for name, x in draw.items()}
    return distribution(fit.schema.family, eta, fit.setup.outcomes.known, psi)


def latent_fit(name):
    if name == "units":  # A count there is a sum over several units.
        return Case("bradley", "units", "poisson", None).fit
    if name in made.LATENT_FITS:
        return made.fit_of(name)
    return sz.Linear(place_effects=True).fit(ranged(name), **TINY)


@pytest.mark.parametrize("name", [*made.LATENT_FITS, "units", *FAMILIES])
def test_a_familys_rows_have_scipys_probabilities(name, tmp_path):
    fit = latent_fit(name)
    draw, log_lik, y_rep = run_export(fit, tmp_path)
    family = family_of(fit, draw)
    rows = fit.setup.outcomes
    if fit.schema.family == "tweedie":
        expected = family.pdf(rows.y)
    elif fit.schema.link:
        expected = family.cdf(rows.high) - family.cdf(rows.low - 1)
    else:
        expected = np.where(rows.side, family.cdf(rows.high) - family.cdf(rows.low), family.pdf(rows.y))
    np.testing.assert_allclose(np.exp(log_lik), expected, rtol=1e-4, atol=1e-12)
    z = (y_rep - family.mean()) / family.std()
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.15)


def test_a_familys_rows_under_a_transform_have_its_jacobian(tmp_path):
    fit = Case("linear", "points", "student", "log").fit
    draw, log_lik, y_rep = run_export(fit, tmp_path)
    family = family_of(fit, draw)
    logs = fit.setup["response"]
    np.testing.assert_allclose(log_lik, family.logpdf(logs) - logs, rtol=1e-6)
    assert stats.kstest(family.cdf(np.log(y_rep)).ravel(), "uniform").statistic < 0.035


def test_every_plain_program_has_generated_quantities():
    fits = [made.fit_of(name) for name in (*made.SMALL_MODELS, *made.LATENT_FITS)]
    assert {fit.model.name for fit in fits} == set(MODELS)
    assert all(has_generated_quantities(fit.model.program(fit.setup)) for fit in fits)


@pytest.mark.parametrize("name", [*made.LATENT_FITS, "cgp"])
def test_a_fit_shows_the_program_of_its_own_family(name, tmp_path):
    fit = made.fit_of(name)
    fit.save(tmp_path / "fit")
    ran = replace(fit.model, likelihood="exact").problem(fit.setup).source
    for each in (fit, sz.load(tmp_path / "fit")):
        assert each.stan_source(includes=True) == each.model.stan_source(includes=True) == ran
        assert with_includes(each.stan_source()) == ran
        assert "log_lik" not in ran


def test_a_fit_without_effects_shows_the_program_without_them():
    fit = sz.Linear(place_effects=True).fit(made.observed("linear"), **TINY)
    assert fit.stan_source(includes=True) == fit.model.problem(fit.setup).source
