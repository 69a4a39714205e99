"""ArviZ's own functions and plots take `Fit.to_arviz()`. ArviZ 1 needs Python 3.12 or later."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest

import spatialzoo as sz
from tests import made

pytestmark = pytest.mark.slow
az = pytest.importorskip("arviz", minversion="1.0")

NAMES = [*made.SMALL_MODELS, *made.LATENT_FITS, "log", "scotland"]


@cache
def fit_of(name):
    if name == "log":
        return sz.GP().fit(sz.Observations(made.points(), "z", transform="log"), **made.QUICK)
    if name == "scotland":  # Its rows have names.
        data = sz.Observations(sz.example("scotland_lip"), "observed", family="poisson", exposure="expected")
        return sz.BYM2().fit(data, **made.QUICK)
    return made.fit_of(name)


@pytest.mark.parametrize("name", NAMES)
def test_statistics(name):
    fit = fit_of(name)
    tree = fit.to_arviz()
    ours = fit.summary()["mean"]
    variables = sorted({label.partition("[")[0] for label in ours.index})
    summary = az.summary(tree, var_names=variables, round_to="none")
    np.testing.assert_allclose(summary["mean"][ours.index], ours, rtol=1e-6)
    loo = sz.loo(fit)
    assert az.loo(tree).elpd == pytest.approx(loo.elpd, abs=0.5)
    if not (fit.schema.link or fit.schema.censored):
        assert np.abs(az.loo_pit(tree)["response"].values - loo.pointwise["pit"]).mean() < 0.05
    sensitivity = az.psense_summary(tree, var_names=variables)
    assert np.isfinite(sensitivity[["prior", "likelihood"]].to_numpy(float)).all()


@pytest.mark.parametrize("name", NAMES)
def test_plots(name, tmp_path):
    tree = fit_of(name).to_arviz()
    some = {"var_names": [x for x in ("alpha", "sigma", "tau") if x in tree["posterior"]]}
    renamed = tree.copy()  # plot_psense_dist keeps the name `alpha` for its powers.
    renamed["posterior"] = tree["posterior"].to_dataset().rename(alpha="intercept")
    plots = {
        "trace": az.plot_trace(tree, **some),
        "energy": az.plot_energy(tree),
        "ppc": az.plot_ppc_dist(tree),
        "prior_ppc": az.plot_ppc_dist(tree, group="prior_predictive"),
        "loo_pit": az.plot_loo_pit(tree),
        "prior_posterior": az.plot_prior_posterior(tree, **some),
        "psense": az.plot_psense_dist(renamed, var_names=["intercept"]),
    }
    for title, plot in plots.items():
        assert any(axes.has_data() for axes in plot.viz["figure"].item().axes), title
        plot.savefig(tmp_path / f"{title}.png", dpi=50)
    plt.close("all")


def test_compare_ranks_as_we_do():
    fits = {name: fit_of(name) for name in ("linear", "gp", "fr")}
    table = az.compare({name: fit.to_arviz() for name, fit in fits.items()})
    assert list(table.index) == sorted(fits, key=lambda name: -sz.loo(fits[name]).elpd)
