"""An independent effect for each place: in Linear, as a fair baseline, and in FR, as its fine-scale term."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import special, stats

import spatialzoo as sz
from spatialzoo.engines import embedded
from tests import made
from tests.inference import test_latent_densities as densities
from tests.programs import plausible_points, predicted_at, problem_of

FAULTS = Path(__file__).parents[1] / "faults" / "counts"
WITH_EFFECTS = sz.Linear(place_effects=True)


def iid(setup, p, sd):
    place = pd.factorize(setup["xy"][:, 0])[0]
    return p["xi"][place], stats.norm.logpdf(p["xi"], 0, p["sigma"]).sum()


@pytest.mark.parametrize("form", ["tabulated", "exact"])
@pytest.mark.parametrize(("family", "censored"), [("poisson", False), ("negbin", False), ("student", True)])
def test_the_density_under_a_family(family, censored, form, monkeypatch):
    monkeypatch.setitem(densities.CASES, "effects", (WITH_EFFECTS, densities.shared_places, iid))
    densities.check("effects", family, form, censored)


@pytest.mark.parametrize("form", ["tabulated", "exact"])
def test_frs_density_with_one_count_at_each_place(form, monkeypatch):
    model = sz.FR(basis=(2, 3), **made.ROUND)
    monkeypatch.setitem(densities.CASES, "single", (model, lambda: made.points(24), densities.fr))
    densities.check("single", "poisson", form, False)


def test_the_normal_density_has_the_effects_integrated_out():
    frame, priors = made.readings(), densities.PRIORS
    model = sz.Linear(place_effects=True, priors=priors)
    _, problem = problem_of(model, sz.Observations(frame, "z", "w", variance="variance"))
    program = embedded.build(problem)
    same = np.equal.outer(frame["x"].to_numpy(), frame["x"].to_numpy())
    errors = frame["variance"] / frame["z"].var(ddof=0)
    gaps = []
    for point in plausible_points(program, problem):
        total, share = np.exp(point[2]), special.expit(point[3])
        sigma, tau = total * np.sqrt(share), total * np.sqrt(1 - share)
        mean = point[0] + point[1] * stats.zscore(frame["w"])
        covariance = sigma**2 * same + np.diag(tau**2 + errors)
        expected = stats.multivariate_normal.logpdf(stats.zscore(frame["z"]), mean, covariance)
        expected += stats.norm.logpdf(point[:2], 0, priors.coefficients).sum()
        expected += stats.halfnorm.logpdf([sigma, tau], 0, [priors.sigma, priors.tau]).sum()
        expected += np.log(sigma * tau)  # The Jacobian, from the log total and the logit of the share.
        gaps.append(program.log_prob_grad(point)[0] - expected)
    assert np.ptp(gaps) < 1e-6


def test_normal_predictions_and_loo_against_dense_conditioning(tmp_path):
    frame = made.readings()
    WITH_EFFECTS.fit(sz.Observations(frame, "z", "w", variance="variance"), **made.QUICK).save(tmp_path / "f")
    fit = sz.load(tmp_path / "f")
    draws = fit.some_draws(1)
    alpha, beta, sigma, tau = (draws[name].item() for name in ("alpha", "beta", "sigma", "tau"))
    new = pd.concat([frame[:3], made.points(2, seed=9)])
    x = frame["x"].to_numpy()
    covariance = sigma**2 * np.equal.outer(x, x) + np.diag(tau**2 + frame["variance"])
    cross = sigma**2 * np.equal.outer(new["x"].to_numpy(), x)
    precision, residual = np.linalg.inv(covariance), frame["z"].to_numpy() - alpha - beta * frame["w"]

    found = predicted_at(fit.model, fit.setup, draws, shapely.points(new[["x", "y"]]), new[["w"]].to_numpy())
    np.testing.assert_allclose(found.mean[:, 0], alpha + beta * new["w"] + cross @ precision @ residual)
    np.testing.assert_allclose(found.sd[:, 0] ** 2, sigma**2 - np.diag(cross @ precision @ cross.T))
    (part,) = fit.linear_predictor.leave_one_out(draws)
    mean, sd = part.function(*part.arguments)
    np.testing.assert_allclose(mean[0], frame["z"] - precision @ residual / np.diag(precision))
    np.testing.assert_allclose(sd[0], np.diag(precision) ** -0.5)


def counts(sd, seed=0, rows=80, exposure=40):
    rng = np.random.default_rng(seed)
    rate = np.exp(rng.normal(0, sd, rows))
    frame = pd.DataFrame(rng.uniform(0, 10, (rows, 2)), columns=["x", "y"])
    return frame.assign(rate=rate, n=exposure, z=rng.poisson(exposure * rate))


def test_a_fitted_point_has_its_own_effect_and_any_other_place_a_new_one():
    frame = counts(0.6)
    fit, backwards = (
        WITH_EFFECTS.fit(sz.Observations(rows, "z", family="poisson", exposure="n"), **made.QUICK)
        for rows in (frame, frame[::-1])
    )
    fitted = fit.predict(frame)
    assert np.corrcoef(fitted["mean"], frame["rate"])[0, 1] > 0.9
    np.testing.assert_allclose(backwards.predict(frame)["mean"], fitted["mean"], rtol=1e-5)
    new = fit.predict(frame.assign(x=frame["x"] + 0.01))
    np.testing.assert_allclose(np.log(new["upper"] / new["lower"]), 2 * 1.96 * 0.6, rtol=0.2)


@pytest.mark.parametrize("family", ["normal", "student"])
def test_an_area_with_several_rows_is_predicted_as_a_new_one(family):
    rng = np.random.default_rng(0)
    areas = made.cells(6).assign(z=rng.normal(0, 2, 36))
    rows = areas.loc[areas.index.repeat(3)].reset_index(drop=True)
    rows["z"] += rng.normal(0, 1.5, len(rows))
    fit = WITH_EFFECTS.fit(sz.Observations(rows, "z", family=family), **made.QUICK)
    surface, reading = (fit.predict(areas, of=of) for of in ("surface", "reading"))
    np.testing.assert_allclose(surface["sd"], areas["z"].std(), rtol=0.25)
    np.testing.assert_allclose(np.sqrt(reading["sd"] ** 2 - surface["sd"] ** 2), 1.5, rtol=0.25)


def findings_of(frame, model, family="poisson", **size):
    data = sz.Observations(frame, "z", family=family, **(size or {"exposure": "n"}))
    return [finding for finding in model.checked_setup(data, 1).findings if "overdispersed" in finding]


def test_a_glm_warns_of_overdispersion_and_names_the_remedy():
    (finding,) = findings_of(counts(0.3), sz.Linear())
    assert "--place-effects" in finding
    assert not findings_of(counts(0.3), WITH_EFFECTS)
    assert not findings_of(counts(0.3), sz.Linear(), "negbin")
    assert findings_of(counts(0.3).assign(n=500), sz.Linear(), "binomial", trials="n")


@pytest.mark.parametrize("exposure", [0.2, 3, 100])
def test_poisson_counts_get_no_warning(exposure):
    assert not any(findings_of(counts(0, seed, exposure=exposure), sz.Linear()) for seed in range(8))


@pytest.mark.parametrize(
    ("family", "trials", "repeats", "expected"),
    [
        ("poisson", 9, 1, True),
        ("binomial", 9, 1, True),
        ("binomial", 1, 1, None),
        ("binomial", 1, 2, True),
        ("negbin", 9, 1, None),
        ("negbin", 9, 2, True),
        ("student", 9, 1, None),
        ("normal", 9, 1, None),
        ("normal", 9, 2, True),
    ],
)
def test_when_a_baseline_gets_effects(family, trials, repeats, expected):
    frame = pd.concat([made.points(20)] * repeats, ignore_index=True)
    frame = frame.assign(n=trials, z=np.arange(len(frame)) % 3 % (trials + 1))
    data = sz.Observations(frame, "z", family=family, **made.SIZES.get(family, {}))
    assert sz.Linear().as_baseline(data).place_effects is expected
    assert sz.Linear(place_effects=False).as_baseline(data).place_effects is False


def test_effects_that_the_noise_stands_for_are_left_out_with_a_note():
    for family in ("normal", "negbin"):
        fit = WITH_EFFECTS.fit(made.under(family, made.points(30)), method="laplace", quiet=True)
        assert "sigma" not in fit.summary().index
        assert "--place-effects adds nothing" in " ".join(fit.notes)


def test_independent_risks_do_not_show_that_space_matters():
    data = sz.Observations(FAULTS / "no_pattern.geojson", "cases", family="poisson", exposure="expected")
    models = {"bym2": sz.BYM2(), "linear": sz.Linear(), "glm": sz.Linear(place_effects=False)}
    result = sz.compare(models, data, folds=4, **made.QUICK | {"chains": 1})
    assert "Space brings no clear gain: bym2 is not clearly better than linear." in result.verdict
    del result.fits["linear"]
    assert any(sentence.startswith("There is no verdict on space") for sentence in result.verdict)


def test_frs_intervals_hold_detail_finer_than_its_basis():
    fit = sz.FR().fit(
        sz.Observations(FAULTS / "traps.csv", "n", family="poisson", exposure="effort"), **made.QUICK
    )
    found = fit.predict(FAULTS / "traps_new.csv")
    # Without the fine-scale term they hold 17. The misses of one field are correlated.
    assert found["true_rate"].astype(float).between(found["lower"], found["upper"]).sum() >= 68


def test_laplaces_method_takes_many_places_one_by_one():
    data = sz.Observations(counts(0.5, rows=3000), "z", family="poisson", exposure="n")
    for model in (WITH_EFFECTS, sz.FR(basis=[2], **made.ROUND)):
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit(data, method="laplace", draws=100, quiet=True)
        assert fit.model.problem(fit.setup).group.max() == 2999
        assert fit.summary()["mean"]["sigma"] == pytest.approx(0.5, abs=0.03)
