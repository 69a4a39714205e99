"""--preset paper: what it sets, that other settings override it, and the switches that came with it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

import spatialzoo as sz
from spatialzoo.inference.diagnostics import Diagnostics
from spatialzoo.inference.methods import NUTS
from spatialzoo.model.distributions import SdPrior, UniformLength
from spatialzoo.report.methods import methods
from spatialzoo.runs import build
from spatialzoo.runs.settings import Settings
from spatialzoo.terms.matern.prior import CovariancePrior
from spatialzoo.terms.penalised import Penalised
from spatialzoo.terms.within_unit import variance_about_units
from tests import made

KINDS = {"cgp": sz.CGP, "cgp0": sz.CGP0, "fsa": sz.FSA, "fr": sz.FR, "bradley": sz.Bradley}


def from_flags(name, format=3, **flags):
    given = {"data": "d.csv", "response": "z", "model": name, "preset": "paper", **flags}
    return build.models(Settings.checked("fit", given, format), [name])[name]


@pytest.mark.parametrize("format", [1, 3])
@pytest.mark.parametrize("name", KINDS)
def test_flags_run_files_and_python_give_one_model(name, format):
    model = KINDS[name](preset="paper")
    assert from_flags(name, format) == model != KINDS[name]()
    assert type(model).from_settings(model.settings()) == model


def test_the_preset_is_the_cgp_of_section_4():
    model = sz.CGP(preset="paper")
    setup = model.checked_setup(sz.Observations(made.points(400), "z", "w"), seed=1)
    clusters = model.linear_predictor(setup).clusters
    assert sorted(np.bincount(setup["knot_level"])) == [16, 100, 225]
    basis = model.linear_predictor(setup).term(Penalised).design()
    np.testing.assert_allclose(clusters.data.design.T @ basis, 0, atol=1e-8)
    assert model.clusters == sz.Clustering("gap", lattice=20, min_size=1)
    assert (clusters.most_across, model.priors.pooling, model.membership) == (0, 0, "nearest")


def test_other_settings_override_it_even_with_their_defaults():
    priors = {"pooling": 0.7, "tau": 1.0}
    clusters = sz.Clustering(3, linkage="average", lattice=20, min_size=1)
    model = sz.CGP(preset="paper", basis="auto", orthogonalise=False, clusters=clusters, priors=priors)
    flags = {"basis": "auto", "no_orthogonalise": True, "clusters": "3", "linkage": "average"}
    assert from_flags("cgp", priors="pooling=0.7,tau=1", **flags) == model
    assert (model.basis, model.orthogonalise, model.priors.pooling) == ("auto", False, 0.7)
    assert (model.priors.tau_gamma, model.priors.sigma_gamma) == (None, (0.5, 0.0005))
    narrow = sz.CGP0(preset="paper", clusters="zone", priors=sz.Priors(range=(1, 2)))
    assert (narrow.clusters, narrow.priors.range, narrow.priors.pooling) == ("zone", (1, 2), 0)
    assert not from_flags("bradley", priors="sigma=2").priors.inverse_gamma


def test_a_preset_that_cannot_apply_is_refused_or_named(capsys):
    with pytest.raises(sz.InputError, match="--preset"):
        sz.CGP(preset="papers")
    with pytest.raises(sz.InputError, match="would set none"):
        replace(sz.CGP(), preset="paper")
    assert from_flags("gp") == sz.GP()
    assert "--preset leaves gp as usual" in capsys.readouterr().err
    setup = sz.FR(preset="paper", basis=[3]).checked_setup(made.under("poisson", made.points(60)), seed=1)
    assert any("does not use the priors sigma_gamma" in note for note in setup.notes)


def test_inverse_gamma_draws_and_density_against_scipy():
    wide = (1e-30, 1e30)
    prior = CovariancePrior(
        SdPrior(1, (3, 2)), SdPrior(1, (0.5, 0.1)), UniformLength((1, 2), "m"), wide, 0, 0, None
    )
    draws = prior.draw(np.random.default_rng(0), 2000)
    sigma, tau = draws["sigma"][:, 0], draws["tau"][:, 0]
    on_sigma, on_tau = stats.invgamma(3, scale=2), stats.invgamma(0.5, scale=0.1)
    assert stats.kstest(sigma**2, on_sigma.cdf).pvalue > 0.01
    assert stats.kstest(tau**2, on_tau.cdf).pvalue > 0.01
    expected = on_sigma.logpdf(sigma**2) + on_tau.logpdf(tau**2) + np.log(sigma * tau)
    assert np.ptp(prior.log_density(draws) - expected) < 1e-8


def test_a_fit_under_the_preset_saves_and_states_its_priors(tmp_path):
    fit = sz.CGP0(preset="paper", clusters=2).fit(made.observed("cgp0"), **made.QUICK)
    fit.save(tmp_path / "fit")
    assert sz.load(tmp_path / "fit").model == fit.model
    assert methods({"cgp0": fit}).text[0].count("IG(0.5, 0.0005)") == 3


@pytest.mark.parametrize("basis", ["bisquare", "wendland"])
def test_the_papers_radius_is_one_and_a_half_of_the_least_distance_between_knots(basis):
    setup = sz.Bradley(preset="paper", rank=9, basis=basis).checked_setup(made.observed("bradley"), seed=1)
    np.testing.assert_allclose(setup["radius"], 1.5 * pdist(setup["knots"]).min())


def test_under_the_preset_points_have_only_their_stated_variances():
    frame = made.points(60).assign(variance=0.5)
    data = sz.Observations(frame, "z", variance="variance")
    paper, usual = (sz.Bradley(rank=5, preset=x).checked_setup(data, seed=1) for x in ("paper", None))
    np.testing.assert_allclose(variance_about_units(sz.Bradley().linear_predictor(paper).data), 0.5)
    assert (variance_about_units(sz.Bradley().linear_predictor(usual).data) > 0.6).all()
    with pytest.raises(sz.InputError, match="--point-variance reml"):
        sz.Bradley(rank=5, preset="paper").checked_setup(sz.Observations(frame, "z"), seed=1)


def test_dcage_with_equal_weights_against_its_definition():
    fit, areas = made.fit_of("bradley"), made.areas()
    draws = fit.some_draws(1000)
    values = draws["alpha"] + areas[["w"]].to_numpy() @ draws["beta"].T + draws["xi"].T
    values += fit.setup["unit_basis"] @ draws["eta"].T
    expected = []
    for _, strip in areas.groupby("strip"):
        own = values[strip.index]
        expected.append(np.mean((own - np.average(own, axis=0, weights=strip.area)) ** 2))
    equal, by_area = (sz.cage(fit, "strip", criterion=x) for x in ("dcage-equal", "dcage"))
    np.testing.assert_allclose(equal["cage"], expected)
    np.testing.assert_allclose(equal["mean"], by_area["mean"])
    assert not np.allclose(by_area["cage"], expected, rtol=0.01)
    outlines = areas.dissolve("strip")[["geometry"]]
    np.testing.assert_allclose(sz.cage(fit, outlines, criterion="dcage-equal")["cage"], expected)


def test_regions_under_the_preset_are_chosen_by_equation_22():
    fit = made.fit_of("bradley")
    found = sz.regionalize(fit, range(4, 7), preset="paper", candidates=3, quiet=True)
    spelt = sz.cage(fit, found.units["region"].to_numpy(), criterion="dcage-equal", version="eigenvalues")
    assert found.cage_mean == pytest.approx(spelt["cage"].mean()) == found.curve["cage_mean"].min()
    with pytest.raises(sz.InputError, match="--criterion dcage"):
        sz.regionalize(fit, 4, preset="paper", search="direct")


def test_the_commands_take_the_preset(run, tmp_path):
    areas, target = made.areas(), made.cells(4, size=1.2)
    areas.to_file(tmp_path / "a.gpkg")
    target.to_file(tmp_path / "t.gpkg")
    flags = "--response", "pop", "--kind", "total", "--preset", "paper", "--neighbours", 8
    status, printed = run(
        "krige", tmp_path / "a.gpkg", tmp_path / "t.gpkg", *flags, "--out", tmp_path / "k.csv"
    )
    assert status == 0, printed
    source = sz.Observations(areas, "pop")
    spelt = sz.krige(source, target, "total", estimator="equations", errors="stationary", neighbours=8)
    preset = sz.krige(source, target, "total", preset="paper", neighbours=8)
    assert any("too narrow" in note for note in preset.notes)
    assert not any("too narrow" in note for note in sz.krige(source, target, "total").notes)
    for table in (pd.read_csv(tmp_path / "k.csv"), preset.table):
        np.testing.assert_allclose(table[["mean", "sd"]], spelt.table[["mean", "sd"]], rtol=1e-5)

    flags = "--response", "z", "--variance", "variance", "--regions", 4, "--candidates", 2, "--no-report"
    flags += "--preset", "paper", *made.QUICK_FLAGS
    status, printed = run("regionalize", tmp_path / "a.gpkg", *flags, "--out", tmp_path / "r")
    assert status == 0, printed
    assert "DCAGE-EQUAL" in printed
    assert sz.load(tmp_path / "r/fit").model == sz.Bradley(preset="paper")


def test_few_draws_in_the_tails_are_no_convergence():
    found = Diagnostics({"tau": {"rhat": 1.0, "ess_bulk": 2000, "ess_tail": 150}})
    assert found.status == "not converged"
    assert "tail ESS is 150" in found.warnings[0]
    assert NUTS(sz.Sampler(draws=1000, extensions=1)).again(found, 0).sampler.draws == 2000


def test_a_prior_that_a_model_of_areas_cannot_take_is_named():
    model = sz.BYM2(priors={"sigma_gamma": (2, 1)})
    assert model == sz.BYM2(priors=sz.Priors(sigma_gamma=(2, 1)))
    assert any("sigma_gamma" in note for note in model.checked_setup(made.observed("bradley"), 1).notes)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sz.CGP(priors={"tua": 2}), "nearest are 'tau'"),
        (lambda: sz.CGP(priors={"tua": 2}, preset="paper"), "nearest are 'tau'"),
        (
            lambda: sz.CGP0(clusters="crossvalidation").checked_setup(made.observed("cgp0"), 1),
            "cross-validation",
        ),
        (lambda: sz.Linear().simulate(made.observed("linear"), draws=0), "whole number from 1"),
    ],
)
def test_a_slip_in_python_is_refused_with_its_cause(call, cause):
    with pytest.raises(sz.InputError, match=cause):
        call()
