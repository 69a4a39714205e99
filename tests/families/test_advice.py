"""What a family refuses, and which family a refusal or a failed check names."""

import re

import pytest

import spatialzoo as sz
from spatialzoo.evaluate import assessment, checks
from tests import made

CENSOR = sz.Reading(coded="censor")


def observed(frame, family, **settings):
    return sz.Observations(frame, "z", "w", family=family, **made.SIZES.get(family, {}), **settings)


def with_cell(family, cell, size=100):
    frame = made.with_counts(made.points(30), family).astype({"z": str})
    frame.loc[3, ["z", "n"]] = cell, size
    return frame


@pytest.mark.parametrize(
    ("family", "cell", "size", "cause"),
    [
        ("zip", "20+", 100, "at most 16 of them.*poisson and negbin take any"),
        ("zinb", "1-17", 100, "at most 16 of them"),
        ("betabinomial", "50+", 100, "at most 16 of them.*binomial takes any"),
        ("tweedie", "<0.5", 100, "takes no censored values"),
        ("tweedie", "-0.5", 100, "zero or positive"),
        ("tweedie", "0.5", 0, "positive, but 'n' is 0"),
        ("zip", "2.5", 100, "whole number"),
    ],
)
def test_a_bad_cell_is_refused_with_its_cause(family, cell, size, cause):
    with pytest.raises(sz.InputError, match=cause):
        observed(with_cell(family, cell, size), family, reading=CENSOR)


@pytest.mark.parametrize("settings", [{"family": "poisson"}, {"transform": "log"}])
def test_zeros_beside_fractions_hear_of_tweedie(settings):
    frame = made.with_counts(made.points(), "tweedie")
    with pytest.raises(sz.InputError, match="use --family tweedie"):
        sz.Observations(frame, "z", **settings)
    with pytest.raises(sz.InputError) as refusal:
        sz.Observations(frame.eval("z = z - 1"), "z", **settings)
    assert "tweedie" not in str(refusal.value)


def test_single_trials_have_no_correlation_to_estimate():
    frame = made.points(30).eval("z = 1 * (w > 3)")
    with pytest.raises(sz.InputError, match="one trial shows no overdispersion"):
        sz.Linear().fit(sz.Observations(frame, "z", family="betabinomial"))


@pytest.mark.parametrize("family", ["zip", "zinb", "betabinomial"])
def test_ep_sends_the_user_to_nuts(family):
    with pytest.raises(sz.InputError, match=f"--family {family} is not. Use --method nuts"):
        sz.Linear().fit(made.under(family, made.points(30)), method="ep")


def drawn(family, rows=300):
    """From the Linear model itself, with large sizes."""
    frame = made.points(rows).eval("z = w")
    return made.with_counts(frame, family, scale=8)


def failures(family, truth):
    fit = sz.Linear().fit(observed(drawn(truth), family), method="laplace", draws=400, quiet=True)
    findings = assessment.of_counts(checks.count_checks(fit), family)
    return [finding.sentence for finding in findings if not finding.passed] + fit.findings


@pytest.mark.parametrize(
    ("family", "truth", "advice"),
    [
        ("poisson", "zip", "more zeros .* Try --family zip"),
        ("poisson", "negbin", "more dispersion .* Try --family negbin"),
        ("negbin", "zip", "more zeros .* Try --family zinb"),
        ("zip", "zinb", "overdispersed .* use --family zinb"),
        ("binomial", "betabinomial", "more dispersion .* Try --family betabinomial"),
    ],
)
def test_a_failed_check_names_the_family_to_try(family, truth, advice):
    assert any(re.search(advice, sentence) for sentence in failures(family, truth))


@pytest.mark.parametrize("family", ["zip", "zinb", "betabinomial", "tweedie"])
def test_the_right_family_passes(family):
    assert failures(family, family) == []
