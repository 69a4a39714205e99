"""One stationary Gaussian process, under any family."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import expit

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.base.errors import require
from spatialzoo.core.definition import JointErrors, Sampled
from spatialzoo.core.latent.model import Latent, trend_of
from spatialzoo.core.points.matern import Matern, edge_notes
from spatialzoo.core.points.model import rough_guess
from spatialzoo.engines.protocol import Guess, Problem, Sampler
from spatialzoo.families.mixture import Mixture
from spatialzoo.gaussian.kriging.joint_errors import joint_errors
from spatialzoo.gaussian.kriging.noise_free import krige_draws
from spatialzoo.gaussian.repeats import Repeats, place_among
from spatialzoo.gaussian.vecchia_process import JITTER, VecchiaProcess
from spatialzoo.inference.preliminary.working_responses import EffectsPrior, PreliminaryFit
from spatialzoo.inference.programs.observed import Rows, beta_guess, of_log_sd
from spatialzoo.inference.reparameterisation.vecchia_process import fast_data, later_rows, plain_data
from spatialzoo.inference.tables.vecchia import gain_at
from spatialzoo.model.priors import SdPrior
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Setup
from spatialzoo.observations import Observations
from spatialzoo.partition.partition import Partition
from spatialzoo.space.places import centres, count_places

_USUAL_NEIGHBOURS = {0.5: 15, 1.5: 25, 2.5: 30}
_MOST_DENSE_PLACES = 200
_CHECKED_DRAWS = 8


@dataclass(frozen=True, kw_only=True)
class LatentGP(Latent, Matern):
    """The field is α + xβ + `spatial`. Among binomial trials, each place also has an effect of its `own`."""

    name = "gp"
    title = "GP"
    dims: ClassVar[dict[str, list[str]]] = {
        **{name: [] for name in ("alpha", "sigma", "range", "nugget", "tau")},
        **{"beta": ["covariate"], "spatial": ["place"], "own": ["place"]},
    }
    plain_program = "latent/gp"
    fast_program = "fast/latent_gp"

    neighbours: int | None = None

    def partition(self, data: Observations, seed: int) -> Partition:
        return Partition.whole(data.xy)

    def check_groups(self, setup: Setup) -> None:
        limits.LATENT_PLACES.check(places := count_places(setup["xy"]))
        require(
            self.neighbours != 0 or places <= _MOST_DENSE_PLACES,
            f"A sampled process is dense at up to {_MOST_DENSE_PLACES} places; here are {places:,}. "
            "Use --neighbours 30.",
        )
        wanted = _USUAL_NEIGHBOURS[self.smoothness] if self.neighbours is None else self.neighbours or places
        setup.constants.attrs["neighbours"] = min(wanted, places - 1)

    def check_size(self, setup: Setup) -> None:
        limits.EXACT_ENTRIES.check(
            0 if self.is_tabulated else count_places(setup["xy"]) * setup.constants.attrs["neighbours"] ** 2
        )

    def has_nugget(self, setup: Setup) -> bool:
        """Places that differ by more than their trials explain have no other way to show it."""
        if setup.family.link != "logit":
            return False
        return bool(np.median(Repeats.of(setup.xy).totals(setup["size"])) > 1)

    def sd_priors(self, setup: Setup) -> dict[str, SdPrior]:
        own = {"sigma": SdPrior(self.priors.sigma)} | (
            {"nugget": SdPrior(self.priors.tau)} if self.has_nugget(setup) else {}
        )
        return own | super().sd_priors(setup)

    def process(self, setup: Setup) -> VecchiaProcess:
        if "process" not in setup.extras:
            places, count = Repeats.of(setup.xy).xy, int(setup.constants.attrs["neighbours"])
            setup.extras["process"] = VecchiaProcess.of(
                places, count, self.smoothness, self.range_bounds(setup)
            )
        process: VecchiaProcess = setup.extras["process"]
        return process

    def _pilot(self, setup: Setup, rows: Rows, at: Array) -> PreliminaryFit:
        """Its parameters are log σ, the logit of the log range within its bounds, and any log nugget."""
        process, priors = self.process(setup), self.priors

        def prior_at(free: Array) -> EffectsPrior:
            sigma, share, nugget = np.exp(free[0]), expit(free[1]), np.exp(free[2:])
            u = process.log_ranges[0] + share * np.ptp(process.log_ranges)
            whitening, variance = process.tabulated(np.exp(u))
            log_density = (
                of_log_sd(sigma, priors.sigma)
                + of_log_sd(nugget, priors.tau)
                + u
                + np.log(share * (1 - share))
            )
            precision = sparse.csr_array(whitening.T @ (whitening / (sigma**2 * variance)[:, None]))
            return EffectsPrior(
                log_density - np.log(sigma**2 * variance).sum() / 2, 0, nugget.sum(), precision
            )

        start = [-0.5, 0.0, -1.5][: 2 + self.has_nugget(setup)]
        return rows.preliminary(rows.summing(at, len(process.order)), prior_at, start)

    def problem(self, setup: Setup) -> Problem:
        rows, process, has_nugget = self.rows(setup), self.process(setup), int(self.has_nugget(setup))
        at, places = np.argsort(process.order)[Repeats.of(setup.xy).place[rows.order]], len(process.order)
        if "pilot" not in setup.extras:
            setup.extras["pilot"] = self._pilot(setup, rows, at)
        preliminary, own = setup.extras["pilot"], slice(2, 2 + has_nugget)
        data = rows.stan_data() | {"S": places, "location": at + 1, "has_nugget": has_nugget}
        nugget = Guess(preliminary.free[own], preliminary.spread[own], lower=0.0)
        if self.is_tabulated:
            more, guesses = _fast_form(process, rows, preliminary)
            guesses |= {"nugget": nugget, "z_iid": Guess.standard(has_nugget * places)}
        else:
            more = plain_data(process)
            guesses = {
                "beta": beta_guess(preliminary, setup.terms),
                "sigma": Guess(preliminary.free[0], preliminary.spread[0], lower=0.0),
                "d0": rough_guess(-1.5, 0.3, lower=more["d0_bounds"][0], upper=more["d0_bounds"][1]),
                "spatial": Guess(
                    preliminary.linear.spatial @ np.r_[1, -preliminary.coefficients], np.full(places, 0.05)
                ),
                **{"nugget": nugget, "own": rough_guess(0, 0.05, has_nugget * places)},
            }
        return self.latent_problem(setup, data | more, guesses | rows.guesses(preliminary))

    def to_user(self, setup: Setup, raw: Draws) -> Draws:
        back = np.argsort(self.process(setup).order)
        return super().to_user(setup, raw | {x: raw[x][:, back] for x in ("spatial", "own") if x in raw})

    def sample(self, setup: Setup, sampler: Sampler) -> Sampled:
        sampled, process = super().sample(setup, sampler), self.process(setup)
        draws, count = sampled.draws, int(setup.constants.attrs["neighbours"])
        sampled.notes += edge_notes("range", "range", draws["range"], self.range_bounds(setup))
        if count < len(process.order) - 1:
            jitter = np.full(len(process.order), JITTER)
            sampled.neighbour_error = gain_at(
                process.vecchia.xy, jitter, np.median(draws["range"]), self.smoothness, count
            )
        if self.is_tabulated:
            some = evenly_spaced(len(draws["sigma"]), _CHECKED_DRAWS)
            sampled.table_error = process.table_error(
                *(draws[x][some] for x in ("spatial", "sigma", "range"))
            )
        return sampled

    def at_rows(self, setup: Setup, draws: Draws) -> Array:
        effect = draws["spatial"] + draws.get("own", 0)
        return np.asarray(trend_of(draws, setup["covariates"]).T + effect[:, Repeats.of(setup.xy).place])

    def given_the_others(self, setup: Setup, draws: Draws) -> tuple[Array, Array]:
        (field, spread), place = super().given_the_others(setup, draws), Repeats.of(setup.xy).place
        alone = np.bincount(place)[place] == 1
        mean, sd = self.process(setup).given_the_others(draws["spatial"], draws["range"])
        field[:, alone] = trend_of(draws, setup["covariates"][alone]).T + mean[:, place[alone]]
        spread[:, alone] = np.hypot(draws["sigma"] * sd[:, place[alone]].T, draws.get("nugget", 0)).T
        return field, spread

    def averages_in_closed_form(self, setup: Setup) -> bool:
        return False

    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        """At points alone."""
        xy, places = centres(shapes), Repeats.of(setup.xy).xy
        mean = trend_of(draws, x)
        variance = np.zeros_like(mean)
        place = place_among(xy, places)
        mean[place >= 0] += (draws["spatial"] + draws.get("own", 0)).T[place[place >= 0]]
        if (new := place < 0).any():
            shift, share = krige_draws(xy[new], places, draws["spatial"], draws["range"], self.smoothness)
            mean[new] += shift
            variance[new] = draws["sigma"] ** 2 * share + self.place_variance(setup, draws)
        return Mixture.of_draws(mean, variance)

    def place_variance(self, setup: Setup, draws: Draws) -> Array:
        return draws.get("nugget", np.zeros(len(draws["sigma"]))) ** 2

    def joint_errors(self, setup: Setup, draws: Draws) -> JointErrors:
        """At the posterior's median."""
        tree = KDTree(Repeats.of(setup.xy).xy)
        process = tree, np.zeros(tree.n), float(np.median(draws["range"])), self.smoothness
        return lambda xy, count, rng: joint_errors(xy, *process, count, rng)

    def standardised_prior(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        return super().standardised_prior(setup, count, rng) | {
            "d0": rng.uniform(*self.range_bounds(setup), count)
        }

    def fresh_effects(self, setup: Setup, draws: Draws, rng: np.random.Generator) -> Draws:
        process = self.process(setup)
        spatial = draws["sigma"][:, None] * [process.simulate(reach, rng) for reach in draws["range"]]
        own = (
            {"own": draws["nugget"][:, None] * rng.standard_normal(spatial.shape)}
            if "nugget" in draws
            else {}
        )
        return {"spatial": spatial} | own


def _fast_form(
    process: VecchiaProcess, rows: Rows, preliminary: PreliminaryFit
) -> tuple[dict[str, Any], dict[str, Guess]]:
    (low, high), share = process.log_ranges, expit(preliminary.free[1])
    along = (
        -preliminary.curvature[0, 1]
        / max(preliminary.curvature[0, 0], 1.0)
        / (share * (1 - share) * (high - low))
    )
    ridge = float(np.clip(along, 0, process.smoothness))
    later = later_rows(
        process, rows.as_imputed(preliminary), np.exp(preliminary.free[0]), np.exp(low + share * (high - low))
    )
    data = fast_data(process) | later | rows.stand_in_data(preliminary)
    data |= {
        "beta_estimate": preliminary.coefficients,
        "beta_root": np.linalg.cholesky(preliminary.covariance),
        "ridge": ridge,
    }
    guesses = {
        "z_beta": Guess.standard(len(preliminary.coefficients)),
        "off_ridge": Guess(preliminary.free[0] - ridge * share * (high - low), preliminary.spread[0]),
        "u": Guess(preliminary.free[1], 2 * preliminary.spread[1], low, high),
        "z": Guess.standard(len(process.order)),
    }
    return data, guesses
