"""Reports and notebook displays."""

import re

import numpy as np
import pytest

import spatialzoo as sz
from spatialzoo.evaluate import assessment
from spatialzoo.evaluate.loo import loo_for_report
from spatialzoo.report.effects import effects
from spatialzoo.report.models import Gallery
from tests import made

HOSTILE = '<script>alert("$\\bad$")</script>'


def results():
    frame, areas = made.points().rename(columns={"z": HOSTILE, "w": "<b>/w"}), made.areas()
    data, areal = (
        sz.Observations(frame, HOSTILE, "<b>/w"),
        sz.Observations(areas.rename(columns={"pop": HOSTILE}), HOSTILE),
    )
    comparison = sz.compare(
        {"<b>a": sz.CGP0(clusters=2), "b": sz.FR(basis=[2])}, data, stack=True, **made.QUICK
    )
    regions = sz.regionalize(sz.Bradley(rank=4).fit(areal, **made.QUICK))
    kriged = sz.krige(areal, made.cells(4), "total")
    return [comparison, comparison.fits["<b>a"], sz.cluster(data, "bic"), regions, kriged], comparison.stack


def test_every_result_reports_displays_and_plots_with_users_text_as_text(tmp_path):
    reported, stack = results()
    for result in reported:
        sz.write_report(result, tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text()
        assert re.search(r"<h2>(.*?)</h2>", page)[1] == "Verdict"
        assert not re.search(r"<script>alert|<b>(a|/w)", page)
        words = re.sub(r"(?s)<script>.*?</script>", "", page)
        assert not re.search(r"<script|(src|href)=\"(?!data:|#)|\de[+-]0\d\b(?![\w+/=])", words)
        captions = re.findall("<figcaption>(.*?)</figcaption>", words)
        assert len(captions) == len(set(captions))
        assert len(re.findall('<a href="#section', words)) == len(re.findall('<section id="', words)) > 1
        assert "data:image/png" in page
    for result in [*reported, stack]:
        assert not re.search("<script|<b>", result._repr_html_())
        figure = result.plot()
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert all(
            ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes if ax.get_label() != "<colorbar>"
        )


def test_compared_maps_share_one_colour_scale():
    gallery, scales = Gallery({name: made.fit_of(name) for name in ("cgp0", "fr")}, {}, {}), {}
    for view in (gallery.data, *gallery.means.values(), *gallery.sds.values()):
        *_, legend, scale, _ = view.arguments
        scales.setdefault(legend, []).append(scale)
    assert {legend: (len(used), len(set(used))) for legend, used in scales.items()} == {
        "z": (3, 1),
        "sd of z": (2, 1),
    }


def test_effects_are_ratios_under_a_link_with_a_readable_step():
    frame = made.with_counts(made.points(), "poisson").assign(w=lambda f: f["w"] * 1000)
    fit = sz.Linear().fit(sz.Observations(frame, "z", "w", family="poisson", exposure="n"), **made.QUICK)
    (table,), slope = effects(fit), fit.summary().loc["beta[w]"]
    assert (table.columns[1], table["Covariate"].item()) == ("Rate ratio", "w, per 1,000")
    np.testing.assert_allclose(
        table.iloc[0, 1:].astype(float), np.exp(1000 * slope[["mean", "lower", "upper"]])
    )


def test_a_failed_check_reaches_the_verdict_and_unfolds_its_model(tmp_path):
    for name, fails in (("linear", True), ("gp", False)):
        fit = made.SMALL_MODELS[name].fit(made.observed(name), quiet=True)
        sz.write_report(fit, tmp_path / "report.html")
        verdict, rest = (tmp_path / "report.html").read_text().split("</section>", 1)
        assert ("residuals are spatially correlated" in verdict, "<details open>" in rest) == (fails, fails)
        assert "half-normal with scale 1" in rest


def test_the_calibration_band_holds_right_models_and_no_others():
    rng = np.random.default_rng(0)
    passes = np.mean([assessment.calibration(rng.uniform(size=200), "The").passed for _ in range(300)])
    assert 0.91 < passes < 0.99
    for a, b, reading in ((0.6, 0.6, "too narrow"), (2, 2, "too wide"), (1, 1.6, "too high")):
        assert reading in assessment.calibration(rng.beta(a, b, 500), "The").sentence


def test_there_is_no_report_of_a_table(tmp_path):
    with pytest.raises(sz.InputError, match="no report for a DataFrame"):
        sz.write_report(made.points(), tmp_path / "report.html")


def test_a_large_fits_report_samples_loo_and_pins_the_covariance_and_says_so(tmp_path, monkeypatch):
    fit = sz.FSA(basis=[2], **made.ROUND).fit(sz.Observations(made.points(200), "z"), **made.QUICK)
    before, (_, mean, sd) = fit.summary(), fit.maps().predicted
    monkeypatch.setattr("spatialzoo.posterior.fit._MANY_ROWS", 100)
    monkeypatch.setattr("spatialzoo.posterior.pointwise.MANY_ROWS", 100)
    monkeypatch.setattr("spatialzoo.posterior.pointwise._ROWS_IN_A_REPORT", 60)
    monkeypatch.setattr("spatialzoo.evaluate.loo.MANY_ROWS", 100)
    whole, some = sz.loo(fit), loo_for_report(fit)
    assert 30 < len(some.pointwise) < 100 < len(whole.pointwise)
    np.testing.assert_allclose(some.pointwise, whole.pointwise.iloc[some.scored])
    _, quick_mean, quick_sd = fit.maps().predicted
    assert 0 < np.abs((quick_mean - mean) / sd).max() < 0.5
    assert np.mean(quick_sd / sd) == pytest.approx(1, abs=0.15)  # 200 rows pin it only loosely.
    sz.write_report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "are of a sample" in page
    assert "at its posterior median" in page
    assert fit.summary().equals(before)


def test_a_users_columns_are_not_taken_for_results(tmp_path):
    fit = made.fit_of("linear")
    found = fit.predict(made.points(5).assign(weight="heavy", exceedance=0.0))
    sz.write_report(fit, tmp_path / "p.html", predictions=found)
    assert "Exceedance" not in (tmp_path / "p.html").read_text()
