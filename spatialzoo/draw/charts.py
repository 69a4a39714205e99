"""The plots that are not maps."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator

from spatialzoo.base.arrays import Array
from spatialzoo.draw.bands import LEVELS, calibration_curve
from spatialzoo.draw.figures import BLUE, GREY, ORANGE, PALETTE, label, plain

_MOST_NAMED = 20


def calibration(ax: Axes, pit: Array, title: str) -> None:
    """The share of values under each predicted quantile, with the joint 95% band of independent rows."""
    excess, low, high = calibration_curve(pit)
    ax.fill_between(LEVELS, low, high, color="#e3e3e3", label="If calibrated")
    ax.plot(LEVELS, excess, color=BLUE, label="Observed")
    ax.margins(y=0.16)  # Room for the legend, clear of the curve.
    ax.legend(fontsize=8, frameon=False, loc="upper center", ncols=2, borderaxespad=0)
    label(ax, title, "Predicted quantile", "Excess share of values below it")


def ranks(ax: Axes, draws: Array, effective: float, name: str) -> None:
    """Each chain's share of draws under each quantile of all chains', with a pointwise 99% band.

    `effective` is the draws' ESS. ArviZ simulates a joint band, which takes far longer than a fit.
    """
    chains, levels = len(draws), np.linspace(0, 1, 101)
    below = (draws[:, :, None] <= np.quantile(draws, levels)).mean(axis=1)
    half = 2.576 * np.sqrt(levels * (1 - levels) * (chains - 1) / np.clip(effective, 100, draws.size))
    ax.fill_between(levels, -half, half, color="#e3e3e3")
    for chain, share in enumerate(below):
        ax.plot(levels, share - levels, color=PALETTE[chain % len(PALETTE)], linewidth=1.2)
    label(ax, f"Ranks of {name}, by chain", "Rank among all chains' draws", "Excess share of draws below it")


def shares(ax: Axes, values: dict[str, float], *labels: str) -> None:
    ax.barh([plain(name, 16) for name in values], list(values.values()), color=BLUE)
    label(ax, *labels)


def choice_of_k(ax: Axes, curve: pd.DataFrame, chosen: int) -> None:
    name = {"gap": "Gap statistic"}.get(curve.columns[1], curve.columns[1])
    x, y = curve["clusters"], curve.iloc[:, 1]
    if "se" in curve:
        ax.fill_between(x, np.asarray(y - curve["se"]), np.asarray(y + curve["se"]), color="#e3e3e3")
    curves(ax, x, {name: y}, chosen, "The choice of K", "Clusters, K", name)


def replicates(ax: Axes, observed: Array, simulated: Array, title: str, response: str) -> None:
    below = (np.arange(len(observed)) + 0.5) / len(observed)
    lines = ax.plot(np.sort(simulated).T, below, color=BLUE, alpha=0.3, linewidth=0.8)
    (data,) = ax.plot(np.sort(observed), below, color="black", linewidth=1.6)
    low, high = np.min(observed), np.max(observed)
    if np.ptp(simulated) > 20 * (high - low) > 0:  # Under a log link, a prior's draws span any scale.
        ax.set_xlim(max(simulated.min(), low - 3 * (high - low)), high + 3 * (high - low))
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.legend([data, lines[0]], ["Data", "Simulated"], fontsize=8, frameon=False)
    label(ax, title, response, "Share of rows below")


def statistic(ax: Axes, observed: float, simulated: Array, title: str, measure: str) -> None:
    is_whole = not (simulated % 1).any() and np.ptp(simulated) < 40
    bins = np.arange(simulated.min() - 0.5, simulated.max() + 1).tolist() if is_whole else 25
    ax.hist(simulated, bins, color=BLUE, alpha=0.5, label="Simulated")
    ax.axvline(observed, color="black", linewidth=1.6, label="Data")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=bool(is_whole)))
    ax.legend(fontsize=8, frameon=False)
    label(ax, title, measure, "Simulated data sets")


def variogram(ax: Axes, table: pd.DataFrame, title: str, unit: str) -> None:
    ax.axhline(1, color=GREY, linestyle="--", linewidth=1)
    ax.plot(table["distance"], table["semivariance"], "o-", color=BLUE, markersize=4)
    ax.set_ylim(0, 1.15 * max(1, table["semivariance"].max()))
    ax.xaxis.set_major_locator(MaxNLocator(5))
    label(ax, title, f"Distance ({unit})", "Semivariance of LOO residuals")


def directions(ax: Axes, table: pd.DataFrame, unit: str) -> None:
    for (bearing, rows), colour, marker in zip(table.groupby("bearing"), PALETTE, "os^D", strict=False):
        ax.plot(
            rows["distance"],
            rows["semivariance"],
            marker=marker,
            markersize=4,
            color=colour,
            label=f"{bearing:.0f}°",
        )
    ax.set_xlim(left=0)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.set_ylim(bottom=0)
    ax.legend(fontsize=8, frameon=False, title="Bearing", title_fontsize=8)
    label(ax, "Directional variograms", f"Distance ({unit})", "Semivariance")


def ellipse(ax: Axes, ratio: float, bearing: float) -> None:
    axes = 2 * np.sqrt(ratio), 2 / np.sqrt(ratio)
    ax.add_patch(Ellipse((0, 0), *axes, angle=90 - bearing, fill=False, color=BLUE, linewidth=2))
    ax.add_patch(Ellipse((0, 0), 2, 2, fill=False, color=GREY, linestyle="--"))
    limit = 1.1 * np.sqrt(ratio)
    ax.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
    label(ax, f"Ratio {ratio:.3g}, bearing {bearing:.0f}°", "East (ranges)", "North (ranges)")


def gaps(ax: Axes, gap: pd.Series, error: pd.Series, title: str, measure: str) -> None:
    ax.axvline(0, color=GREY, linewidth=1)
    ax.errorbar(gap, range(len(gap)), xerr=2 * error.replace(np.inf, np.nan), fmt="o", color=BLUE, capsize=3)
    ax.set_yticks(range(len(gap)), [plain(name, 16) for name in gap.index])
    ax.set_ylim(len(gap) - 0.5, -0.5)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    label(ax, title, f"{measure}, ± 2 standard errors", "Model")


def curves(ax: Axes, x: pd.Series, lines: dict[str, pd.Series], chosen: float | None, *labels: str) -> None:
    """Up to two lines against a count. `labels` are the title and those of the two axes."""
    for (name, y), colour, marker in zip(lines.items(), (BLUE, ORANGE), "os", strict=False):
        ax.plot(x, y, marker=marker, markersize=3.5, color=colour, label=name)
    if chosen is not None:
        ax.axvline(chosen, color=GREY, linestyle="--", linewidth=1, label="Chosen")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.legend(fontsize=8, frameon=False)
    label(ax, *labels)


def criterion(ax: Axes, table: pd.DataFrame, by: str, chosen: int | None, title: str, name: str) -> None:
    lines = {"Weighted mean": table["cage_weighted"], "Mean over regions": table["cage_mean"]}
    axis = {"regions": "Number of regions, k", "rank": "Basis functions, r"}[by]
    curves(ax, table[by], lines, chosen, title, axis, name)


def covariance(ax: Axes, curve: pd.DataFrame, unit: str) -> None:
    ax.axhline(0, color=GREY, linewidth=1)
    ax.plot(curve["distance"], curve["empirical"], "o", color=BLUE, markersize=4, label="Empirical")
    ax.plot(curve["distance"], curve["fitted"], color=ORANGE, label="Model")
    ax.legend(fontsize=8, frameon=False)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    label(ax, "Covariance between sources", f"Support-averaged distance ({unit})", "Covariance of averages")


def against(ax: Axes, x: Array, y: Array, *labels: str) -> None:
    """Points that should lie on the diagonal."""
    ax.axline((float(np.nanmean(x)),) * 2, slope=1, color=GREY, linewidth=1)
    ax.scatter(x, y, s=np.clip(4000 / len(x), 1, 20), color=BLUE, alpha=0.7, linewidths=0)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    label(ax, *labels)


def effect_curves(ax: Axes, table: pd.DataFrame, rug: Array, *labels: str) -> None:
    """A line with its band for each value of `given`, in rows of `Fit.effects`."""
    for colour, given, rows in _by_given(table):
        x = rows["value"].infer_objects()
        ax.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=0.2, linewidth=0)
        ax.plot(x, rows["mean"], color=colour, label=given)
    ax.plot(rug, np.full(len(rug), 0.015), "|", color=GREY, markersize=5, transform=ax.get_xaxis_transform())
    ax.xaxis.set_major_locator(MaxNLocator(3 if rug.dtype.kind == "M" else 5))
    _legend_of_given(ax, table)
    label(ax, *labels)


def class_effects(ax: Axes, table: pd.DataFrame, *labels: str) -> None:
    """The same at each class, with the values of `given` side by side."""
    lines = _by_given(table)
    classes = pd.Index(table["value"].unique())
    for k, (colour, given, rows) in enumerate(lines):
        x = classes.get_indexer(rows["value"]) + 0.6 * ((k + 0.5) / len(lines) - 0.5)
        ax.vlines(x, rows["lower"], rows["upper"], color=colour)
        ax.plot(x, rows["mean"], "o", color=colour, markersize=4, label=given)
    names = [plain(name, 12) for name in classes]
    ax.set_xticks(range(len(classes)), names, rotation=90 if len("".join(names)) > 30 else 0)
    _legend_of_given(ax, table)
    label(ax, *labels)


def _by_given(table: pd.DataFrame) -> list[tuple[str, str, pd.DataFrame]]:
    """As many lines as there are colours, each with its colour and its label."""
    lines = zip(PALETTE, table.groupby("given", sort=False), strict=False)
    return [(colour, plain(str(given), 30), rows) for colour, (given, rows) in lines]


def _legend_of_given(ax: Axes, table: pd.DataFrame) -> None:
    count = table["given"].nunique()
    if table["given"].iloc[0]:
        title = f"The first {len(PALETTE)} of {count:,}" if count > len(PALETTE) else None
        lines = [line for line in ax.lines if line.get_color() != GREY]
        labels = [str(line.get_label()) for line in lines]
        low, high = ax.get_ylim()
        ax.set_ylim(top=high + 0.1 * (1 + len(lines) // 2) * (high - low))  # Room for the legend.
        ax.legend(
            lines,
            labels,
            fontsize=8,
            frameon=False,
            title=title,
            title_fontsize=8,
            loc="upper center",
            ncols=2,
        )


def ordered_effects(ax: Axes, table: pd.DataFrame, title: str, response: str, grouping: str) -> None:
    """A grouping's levels, one above the other. Of many, only some are named."""
    rank = np.arange(len(table))
    is_few = len(table) <= _MOST_NAMED
    ax.hlines(rank, table["lower"], table["upper"], color=BLUE, alpha=1 if is_few else 0.4, linewidth=1)
    ax.plot(table["mean"], rank, "o", color=BLUE, markersize=4 if is_few else 1.5)
    named = rank if is_few else np.linspace(0, len(table) - 1, _MOST_NAMED // 2).round().astype(int)
    ax.set_yticks(named, [plain(name, 16) for name in table["value"].iloc[named]], fontsize=8)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    label(ax, title, response, grouping if is_few else f"{grouping} ({len(table):,}; some are named)")
