"""Each latent program's log density with a smooth, groups and an offset, against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

import spatialzoo as sz
from spatialzoo.engines import embedded
from spatialzoo.terms import groups
from tests import made
from tests.inference import test_latent_densities as latent
from tests.programs import plausible_points

PRIORS = replace(latent.PRIORS, smooth=0.7, group=1.6)
CASES = latent.CASES | {"linear+effects": (sz.Linear(place_effects=True), latent.shared_places, None)}


def of_places(setup, p, sd):
    place = np.unique(setup["xy"][:, 0], return_inverse=True)[1]
    first = np.unique(place, return_index=True)[1]
    return p["xi"][np.argsort(np.argsort(first))[place]], stats.norm.logpdf(p["xi"], 0, p["sigma"]).sum()


def with_formula(spatial, frame, has_offset):
    """Adds the formula's terms, and their log prior, to a model's own."""

    def both(setup, p, sd):
        effect, total = spatial(setup, p, sd)
        spline = CubicSpline(setup["smooth_knots_0"], setup["smooth_basis_0"], bc_type="natural")
        effect = (
            effect + spline(frame["w"]) @ p["spline_coefficients"] + has_offset * frame["shift"].to_numpy()
        )
        total += stats.norm.logpdf(p["spline_coefficients"], 0, p["smooth_sd"]).sum()
        total += stats.halfnorm.logpdf(p["smooth_sd"], scale=PRIORS.smooth * sd).sum()
        many, few = np.split(p["group_effect"], [6])
        total += stats.norm.logpdf(many, 0, p["sd"][0]).sum() + stats.norm.logpdf(few, 0, p["sd"][1]).sum()
        total += stats.halfnorm.logpdf(p["sd"], scale=PRIORS.group * sd).sum()
        return effect + many[frame["many"]] + few[frame["few"]], total

    return both


@pytest.mark.parametrize("form", ["fast", "plain"])
@pytest.mark.parametrize("family", ["binomial", "student"])
@pytest.mark.parametrize("name", CASES)
def test_the_density(name, family, form, monkeypatch):
    monkeypatch.setattr(groups, "MOST_DENSE_LEVELS", 3)  # So that one grouping takes each route.
    monkeypatch.setattr(latent, "PARAMETERS", (*latent.PARAMETERS, "term_sd", "term_effect"))
    model, frame, spatial = CASES[name]
    frame = made.with_counts(frame(), family)
    row = np.arange(len(frame))
    frame = frame.assign(many=row % 6, few=row // 2 % 2, shift=np.sin(row))
    has_offset = family == "binomial"
    formula = "z ~ (1|many) + s(w, k=5) + (1|few)" + " + offset(shift)" * has_offset
    data = sz.Observations(frame, formula=formula, family=family, **made.SIZES.get(family, {}))
    model = replace(model, priors=PRIORS, likelihood=form)
    setup = model.checked_setup(data, seed=1)
    problem = model.problem(setup)
    program = embedded.build(problem)
    terms = with_formula(spatial or of_places, frame, has_offset)
    gaps = []
    for point in plausible_points(program, problem, 3):
        density, raw = latent.density_of_outputs(program, point, spare=2 * (name == "bym2"))
        gaps.append(density - latent.reference(model, family, setup, raw, terms))
    assert np.ptp(gaps) < 0.005
