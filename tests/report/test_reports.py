"""Reports and notebook displays."""

import re

import pytest

import spatialzoo as sz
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
        assert not re.search(r"<script|<b>|(src|href)=\"(?!data:)", page)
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


def test_there_is_no_report_of_a_table(tmp_path):
    with pytest.raises(sz.InputError, match="no report for a DataFrame"):
        sz.write_report(made.points(), tmp_path / "report.html")
