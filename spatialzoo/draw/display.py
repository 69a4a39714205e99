"""Lets a result show itself, by handing over plain data."""

from abc import ABC, abstractmethod
from typing import Any

from spatialzoo.base.progress import quietly
from spatialzoo.draw.views import Section, View


class Displayable(ABC):
    """Matplotlib and Jinja are loaded on first use, because most fits are never drawn."""

    @abstractmethod
    def views(self) -> list[View]:
        """The main pictures."""

    @abstractmethod
    def section(self) -> Section:
        """The result in a few sentences and tables."""

    def plot(self) -> Any:
        """The result's main pictures, as a Matplotlib figure."""
        from spatialzoo.draw.page import figure_of

        with quietly():
            return figure_of(self.views())

    def _repr_html_(self) -> str:
        from spatialzoo.draw.page import render_fragment

        return render_fragment(self.section())
