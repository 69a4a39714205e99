"""Whether a fit can be trusted, in figures and in plain words."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed, plural
from spatialzoo.base.workers import run_tasks
from spatialzoo.engines.protocol import MAX_TREE_DEPTH
from spatialzoo.inference.pareto import pareto_smoothed

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_TABLE_ERROR = 0.05
MAX_NEIGHBOUR_ERROR = 0.02
MAX_SITE_CHANGE = 0.1
MAX_LAST_ROUND = 0.1
MAX_SKEWNESS = 0.5
_CHUNK = 50


@dataclass(frozen=True)
class Diagnostics:
    """A fit's diagnostics. R-hat and ESS are NaN where they do not apply.

    Attributes:
        variables: For each variable, its worst `rhat`, `ess_bulk` and `ess_tail`.
        divergences: Divergent transitions after warm-up.
        deepest: Transitions that reached the greatest tree depth.
        table_error: The largest error of the interpolated log-likelihood, at the draws checked.
        approximate: Whether the draws come from an approximation, and not from NUTS.
        pareto_k: For the Laplace approximation, the tail shape of its importance weights.
        earlier: The settings and figures of any runs that did not converge, and were replaced.
        neighbour_error: Under Vecchia's approximation, the share by which twice the neighbours would
            lower a location's conditional sd.
        ep: For expectation propagation, the figures that docs/ep.md lists.
        cautions: Warnings that follow from the model and the method, and not from these figures.
    """

    variables: dict[str, dict[str, float]] = field(default_factory=dict)
    divergences: int = 0
    deepest: int = 0
    table_error: float | None = None
    approximate: bool = False
    pareto_k: float | None = None
    earlier: list[dict[str, float]] = field(default_factory=list)
    neighbour_error: float | None = None
    ep: dict[str, float] | None = None
    cautions: list[str] = field(default_factory=list)

    def _all(self, statistic: str) -> list[float]:
        return [row[statistic] for row in self.variables.values()] or [np.nan]

    @property
    def max_rhat(self) -> float:
        """The largest R-hat of any variable."""
        return float(np.max(self._all("rhat")))

    @property
    def min_ess_bulk(self) -> float:
        """The least bulk effective sample size of any variable. It governs the accuracy of means."""
        return float(np.min(self._all("ess_bulk")))

    @property
    def min_ess_tail(self) -> float:
        """The least tail effective sample size of any variable. It governs the accuracy of intervals."""
        return float(np.min(self._all("ess_tail")))

    @property
    def has_mixed(self) -> bool:
        """Whether R-hat is at most 1.01, and bulk and tail ESS are at least 400."""
        return self.max_rhat <= MAX_RHAT and self.min_ess_bulk >= MIN_ESS and self.min_ess_tail >= MIN_ESS

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.01, bulk and tail ESS are at least 400, and nothing diverged."""
        return self.has_mixed and not self.divergences

    @property
    def approximation(self) -> str | None:
        """The approximate method, "ep" or "laplace"; or None for NUTS."""
        if not self.approximate:
            return None
        return "ep" if self.ep else "laplace"

    @property
    def status(self) -> str:
        """One of "converged", "not converged" and "approximate". EP that has not settled is not converged."""
        if self.approximate and not self._unsettled():
            return "approximate"
        return "converged" if self.converged else "not converged"

    @property
    def in_words(self) -> str:
        """The status as the end of a sentence that begins "The fit"."""
        if self.status == "approximate":
            return "is approximate"
        return "converged" if self.converged else "did not converge"

    @property
    def warnings(self) -> list[str]:
        """Each problem, and what to do about it."""
        return self._sampling_warnings() + self.cautions + self._likelihood_warnings()

    def _unsettled(self) -> list[str]:
        if not self.ep:
            return []
        causes = []
        if not self.ep["site_change"] <= MAX_SITE_CHANGE:
            causes.append("its normal approximations to the rows' likelihoods were still changing")
        if not self.ep["mode_found"]:
            causes.append("it did not find the hyperparameters' mode")
        if not self.ep["last_round"] <= MAX_LAST_ROUND:
            causes.append("the hyperparameters' posterior was still changing")
        return causes

    def _sampling_warnings(self) -> list[str]:
        found = []
        if self.ep:
            found.append(
                "Approximate: the draws come from expectation propagation. It is usually close to NUTS, "
                "which is the reference."
            )
            if causes := self._unsettled():
                found.append(f"Expectation propagation did not settle: {listed(causes)}. Use --method nuts.")
            for name, what in (("coefficient", "A coefficient has"), ("effect", "Many random effects have")):
                if self.ep.get(f"{name}_skewness", 0) > MAX_SKEWNESS:
                    found.append(
                        f"{what} a very skewed posterior, as where a group of rows has few events or only "
                        "non-detects. Expectation propagation can make such intervals too narrow. Check them "
                        "with --method nuts."
                    )
        elif self.approximate:
            is_rough = (self.pareto_k or 0) > 0.7
            how_rough = f", a rough one (Pareto k {self.pareto_k:.1f})" if is_rough else ""
            found.append(
                f"Approximate: the draws come from a normal approximation at the mode{how_rough}. "
                "Use --method nuts before you quote a parameter's interval."
            )
        elif np.isnan(self.max_rhat):
            found.append("R-hat could not be computed. Run at least two --chains that move.")
        elif self.max_rhat > MAX_RHAT:
            worst = max(self.variables, key=lambda name: self.variables[name]["rhat"])
            found.append(
                f"R-hat is {self.max_rhat:.3f} for {worst}, above {MAX_RHAT}: the chains disagree. "
                "Raise --warmup and --draws; if it stays, simplify the model."
            )
        if self.min_ess_bulk < MIN_ESS:
            found.append(
                f"The least bulk ESS is {self.min_ess_bulk:.0f}, below {MIN_ESS}: estimates are "
                "noisy. Raise --draws."
            )
        elif not np.isnan(self.max_rhat) and not self.min_ess_tail >= MIN_ESS:
            found.append(
                f"The least tail ESS is {self.min_ess_tail:.0f}, below {MIN_ESS}: the ends of intervals are "
                "noisy. Raise --draws."
            )
        if self.divergences:
            found.append(
                f"{plural(self.divergences, 'divergent transition')}: part of the posterior may "
                "be missed. Raise --adapt-delta towards 0.99, or narrow the priors."
            )
        if self.deepest:
            found.append(
                f"{plural(self.deepest, 'transition')} reached the greatest tree depth: sampling "
                "is inefficient. Raise --warmup."
            )
        return found

    def _likelihood_warnings(self) -> list[str]:
        found = []
        if (self.table_error or 0) > MAX_TABLE_ERROR:
            remedy = "--method nuts refines it." if self.approximate else "Narrow the range prior."
            found.append(f"The interpolated log-likelihood is off by up to {self.table_error:.2f}. {remedy}")
        if (self.neighbour_error or 0) > MAX_NEIGHBOUR_ERROR:
            found.append(
                "Vecchia's approximation is rough: twice the neighbours would lower a location's "
                f"conditional sd by {self.neighbour_error:.1%}. Raise --neighbours."
            )
        return found


def chain_statistics(draws: Array) -> Array:
    """Return R-hat, bulk ESS and tail ESS, as (3, parameters), from `draws`, (parameters, chains, draws)."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        rhat = array_stats.rhat(draws) if draws.shape[1] > 1 else np.full(len(draws), np.nan)
        tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
        bulk = array_stats.ess(draws, method="bulk")
    return np.array([rhat, bulk, tail])


def diagnose_weights(statistics: xr.Dataset) -> Diagnostics:
    """Diagnose an approximation by the Pareto k of `log_weight`, its draws' log importance weights."""
    log_weight = statistics["log_weight"].values.ravel()
    _, shape = pareto_smoothed(log_weight[np.isfinite(log_weight)])
    return Diagnostics(approximate=True, pareto_k=float(shape))


def diagnose_propagation(statistics: xr.Dataset) -> Diagnostics:
    """Diagnose expectation propagation by whether its loops settled. Pareto k is no guide to it."""
    figures = {name: float(value) for name, value in statistics.attrs.items()}
    figures["site_change"] = float(statistics["site_change"].mean())
    return Diagnostics(approximate=True, ep=figures)


def diagnose_chains(posterior: xr.Dataset, statistics: xr.Dataset) -> Diagnostics:
    """Diagnose a run of NUTS from its variables, each (chain, draw, ...), and its `sample_stats`."""
    arrays = dict(posterior.data_vars)
    arrays["lp"] = statistics["lp"]
    series = {}  # Each is (entries, chains, draws).
    for name, array in arrays.items():
        if array.size:
            flat = array.values.reshape(*array.shape[:2], -1)
            series[str(name)] = np.moveaxis(flat, -1, 0)
    names = np.repeat(list(series), [len(draws) for draws in series.values()])
    stacked = np.concatenate(list(series.values()))
    tasks = [(stacked[start : start + _CHUNK],) for start in range(0, len(stacked), _CHUNK)]
    rhat, bulk, tail = np.hstack(run_tasks(chain_statistics, tasks, light=len(tasks) < 3))
    variables = {}
    for name in series:
        entries = names == name
        variables[name] = {
            "rhat": float(rhat[entries].max()),
            "ess_bulk": float(bulk[entries].min()),
            "ess_tail": float(tail[entries].min()),
        }
    divergences = int(statistics["diverging"].sum())
    deepest = int((statistics["tree_depth"] >= MAX_TREE_DEPTH).sum())
    return Diagnostics(variables, divergences, deepest)
