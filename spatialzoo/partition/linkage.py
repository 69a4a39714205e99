"""The dissimilarity of two neighbouring clusters (equations 6 to 9)."""

from typing import Any, NamedTuple

LINKAGES = ("ward", "single", "complete", "average")


class Border(NamedTuple):
    """Summarises the Voronoi edges between two clusters. Fields may be arrays of borders."""

    edges: Any
    length: Any
    difference: Any
    least: Any
    most: Any

    def joined(self, other: "Border") -> "Border":
        return Border(
            self.edges + other.edges,
            self.length + other.length,
            self.difference + other.difference,
            min(self.least, other.least),
            max(self.most, other.most),
        )


def dissimilarity(linkage: str, border: Border, sites: tuple[Any, Any], gap: Any) -> Any:
    """`sites` counts each cluster's sites, and `gap` is the difference of their means."""
    if linkage == "ward":
        weight = sites[0] * sites[1] / (sites[0] + sites[1])
        return weight * gap * gap * border.edges / border.length
    if linkage == "average":
        return border.difference / border.edges
    return border.least if linkage == "single" else border.most
