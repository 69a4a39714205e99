"""A fit by expectation propagation works as any other does, and says what it is."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import spatialzoo as sz
from spatialzoo.base import limits
from spatialzoo.inference import methods
from spatialzoo.inference.ep import integration, latent_model, mode, propagation
from tests import made

EP = {"method": "ep", "quiet": True, "draws": 200}


@cache
def fit_of(name):
    return made.model_of(name).fit(made.observed(name), **EP)


def test_it_is_labelled_everywhere():
    fit = fit_of("bym2-poisson")
    assert fit.diagnostics.status == "approximate"
    assert ["expectation propagation" in warning for warning in fit.diagnostics.warnings] == [True]
    assert "by expectation propagation" in fit.headline().text[0]
    assert set(fit.predict(made.with_counts(made.areas(), "poisson"), quiet=True)["method"]) == {
        "ep (approximate)"
    }
    assert fit.engine is None


def test_a_saved_fit_keeps_its_cavities(tmp_path):
    fit = fit_of("gp-binomial")
    fit.save(tmp_path / "fit")
    loaded = sz.load(tmp_path / "fit")
    assert loaded.diagnostics == fit.diagnostics
    pd.testing.assert_frame_equal(sz.loo(loaded).pointwise, sz.loo(fit).pointwise)


def test_arviz_gives_the_same_loo():
    import arviz_stats

    fit = fit_of("bym2-poisson")
    assert arviz_stats.loo(fit.to_arviz()).elpd == pytest.approx(sz.loo(fit).elpd, abs=0.2)


def test_the_order_of_rows_and_the_workers_change_nothing(monkeypatch):
    frame = made.with_counts(made.points(60), "binomial")
    shuffled = frame.sample(frac=1, random_state=0)
    monkeypatch.setattr(latent_model, "_LIGHT_SWEEP", 0)
    fits = []
    for rows, cores in ((frame, "1"), (shuffled, "2")):
        monkeypatch.setenv("SPATIALZOO_CORES", cores)
        fits.append(
            sz.GP(**made.ROUND).fit(sz.Observations(rows, "z", "w", family="binomial", trials="n"), **EP)
        )
    pd.testing.assert_frame_equal(fits[0].summary(), fits[1].summary(), atol=1e-6)
    elpd = [sz.loo(fit).pointwise["elpd"].to_numpy() for fit in fits]
    np.testing.assert_allclose(elpd[0][shuffled.index], elpd[1], atol=1e-6)


@pytest.mark.parametrize(
    ("module", "name", "value", "cause"),
    [
        (propagation, "_VARIANCE_CHANGES", (1.5, 4.0), "likelihoods were still changing"),
        (mode, "_MOST_STEPS", 0, "did not find the hyperparameters' mode"),
        (integration, "_MOST_ROUNDS", 1, "posterior was still changing"),
    ],
)
def test_it_says_when_it_has_not_settled(module, name, value, cause, monkeypatch):
    monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(integration, "_MOST_ROUNDS", 1)
    fit = made.model_of("gp-binomial").fit(made.observed("gp-binomial"), **EP)
    assert fit.diagnostics.status == "not converged"
    assert cause in fit.diagnostics.warnings[1]


@pytest.mark.parametrize(
    ("model", "data", "cause"),
    [
        (sz.BYM2(), lambda: made.under("student", made.areas()), "--family student"),
        (made.SMALL_MODELS["cgp0"], lambda: made.observed("cgp0"), "cGP₀"),
        (made.SMALL_MODELS["block_gp"], lambda: made.observed("block_gp"), "Block GP"),
        (sz.FR(basis=(2, 3), basis_prior="givens"), lambda: made.under("poisson", made.points()), "Givens"),
        (sz.Bradley(rank=4, units=made.cells(8)), lambda: counts_over_units(), "spans several finest units"),
    ],
)
def test_what_it_cannot_take_is_sent_to_nuts(model, data, cause):
    with pytest.raises(sz.InputError, match=f"{cause}.*--method nuts"):
        model.fit(data(), **EP)


def counts_over_units():
    frame = made.cells(4, size=2.0)
    return sz.Observations(frame.assign(z=np.arange(16)), "z", family="poisson")


def test_settings_of_stan_are_named_as_unused():
    fit = sz.Linear().fit(made.observed("linear-poisson"), chains=2, adapt_delta=0.99, **EP)
    assert "--method ep runs no Stan, so it does not use --chains and --adapt-delta." in fit.notes
    assert not any("no Stan" in note for note in fit_of("bym2-poisson").notes)


@pytest.mark.parametrize(("name", "limit"), [("gp-binomial", "STAN_PLACES"), ("bym2-poisson", "STAN_UNITS")])
def test_past_the_limit_of_nuts_it_is_named_and_works(name, limit, monkeypatch):
    usual = getattr(limits, limit)
    monkeypatch.setattr(limits, limit, limits.Limit(20, usual.what, usual.way_round))
    with pytest.raises(sz.InputError, match="--method ep"):
        made.model_of(name).fit(made.observed(name))
    assert made.model_of(name).fit(made.observed(name), **EP).approximate


@pytest.mark.parametrize(("family", "is_named"), [("poisson", True), ("student", False)])
def test_a_long_fit_by_nuts_names_it_where_it_would_work(family, is_named, monkeypatch, capsys):
    monkeypatch.setattr(methods, "_MANY_EFFECTS", 50)
    sz.BYM2().fit(made.under(family, made.areas()), chains=1, warmup=10, draws=10)
    assert ("--method ep" in capsys.readouterr().err) == is_named


@pytest.mark.parametrize(
    ("name", "is_poor"), [("bym2-poisson", True), ("linear-poisson", False), ("gp", False)]
)
def test_laplace_warns_where_it_is_poor(name, is_poor):
    fit = made.model_of(name).fit(made.observed(name), method="laplace", draws=50, quiet=True)
    assert any("is poor" in x and "--method ep" in x for x in fit.diagnostics.warnings) == is_poor


def test_folds_side_by_side_equal_folds_in_turn(monkeypatch, capsys):
    scores = []
    for cores in ("1", "2"):
        monkeypatch.setenv("SPATIALZOO_CORES", cores)
        found = sz.compare(
            {"bym2": sz.BYM2()}, made.observed("bym2-poisson"), folds=3, method="ep", draws=100
        )
        scores.append(found.scores.drop(columns="seconds"))
        assert ("side by side" in capsys.readouterr().err) == (cores == "2")
    pd.testing.assert_frame_equal(*scores)


@pytest.mark.parametrize("events", [0, 2, 40])
def test_a_coefficient_that_rests_on_few_events_gets_a_warning(events):
    frame = made.points(100).assign(level=["a", "b"] * 50, z=[2, 0] * 50)
    frame.loc[1 : 2 * events : 2, "z"] = 1
    fit = sz.Linear().fit(sz.Observations(frame, "z", "level,w", family="poisson"), **EP)
    assert any("very skewed" in warning for warning in fit.diagnostics.warnings) == (events < 40)


def test_counts_so_large_that_rounding_hides_the_cavities():
    frame = made.areas()
    frame["z"] = np.round(1e10 * np.exp((frame["z"] - 12) / 5))
    fit = sz.BYM2().fit(sz.Observations(frame, "z", family="poisson"), **EP)
    # A log rate is predicted to within a few tenths.
    assert sz.loo(fit).elpd / len(frame) == pytest.approx(-np.log(1e10), abs=1.5)


def test_a_dense_gp_is_said_to_get_neighbours():
    assert any("Vecchia's, with 30 neighbours" in note for note in fit_of("gp").notes)


def test_compare_takes_the_models_that_it_can(ok, tmp_path):
    made.points(40).to_csv(tmp_path / "p.csv", index=False)
    ok(f"compare {tmp_path}/p.csv --response z --method ep --draws 50 --no-report --out {tmp_path}/o")
    assert pd.read_csv(tmp_path / "o/scores.csv")["model"].tolist() == ["gp", "fr", "linear"]


def test_a_fold_that_cannot_be_fitted_is_named_as_the_cause():
    data = sz.Observations(made.points(30).assign(z=[1] + [0] * 29), "z", family="poisson")
    with pytest.raises(sz.InputError, match=r"not those that one fold leaves.*all zeros"):
        sz.compare({"linear": sz.Linear()}, data, folds=3, **EP)
