"""The section that shows whether a field is anisotropic."""

from spatialzoo.base.arrays import Array
from spatialzoo.draw.views import Section, chart
from spatialzoo.gaussian.anisotropy import directional_variograms
from spatialzoo.space.anisotropy import Anisotropy


def anisotropy_section(used: Anisotropy, xy: Array, y: Array, x: Array, unit: str) -> Section:
    text = "Correlation is taken to be the same in every direction." if used.is_isotropic else used.in_words
    section, table = Section("Anisotropy", [text]), directional_variograms(xy, y, x, used.bearing)
    if len(table):
        caption = "What the covariates leave, by bearing. The lower a curve, the longer the range that way."
        section.views.append(chart("directions", table, unit, caption=caption))
    if not used.is_isotropic:
        caption = "Locations on the ellipse are equally correlated with its centre."
        section.views.append(chart("ellipse", used.ratio, used.bearing, caption=caption))
    return section
