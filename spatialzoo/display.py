"""Lets any result draw itself.

This is the one place where an early stage reaches forward to `report`, and only when called.
"""

from typing import TYPE_CHECKING

from spatialzoo.base.progress import quietly

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Displayable:
    def plot(self) -> "Figure":
        """The result's main picture, as a Matplotlib figure."""
        from spatialzoo.report.notebook import plot

        with quietly():
            return plot(self)

    def _repr_html_(self) -> str:
        from spatialzoo.report.notebook import summary_html

        return summary_html(self)
