"""What a model says of itself. docs/adding-a-model.md explains the methods that a new one supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, cast

import numpy as np
import shapely
import xarray as xr
from scipy import stats

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require, require_choice
from spatialzoo.engines.protocol import Guess, Problem, Sampler
from spatialzoo.engines.run import sample
from spatialzoo.engines.source import has_fast_form, stan_source, with_includes, with_prior
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.normal import READING
from spatialzoo.io.table import Table
from spatialzoo.model.priors import Priors, SdPrior
from spatialzoo.model.scaling import Draws, Scaling
from spatialzoo.model.setup import Conditional, Setup
from spatialzoo.observations import Observations
from spatialzoo.observations.pieces import RESPONSE_SCALE, Cut, Pieces, Targets
from spatialzoo.observations.schema import Schema
from spatialzoo.posterior.cutting import cut_into_cells, left_whole
from spatialzoo.space.places import is_point
from spatialzoo.space.quadrature import cells_among

# From points in the plane of `setup.xy`, and a number of draws, to standard normals: (points, draws).
JointErrors = Callable[[Array, int, np.random.Generator], Array]
_CELLS_WITHOUT_SCALE = 128


@dataclass
class Sampled:
    """Draws in the user's units, and the engine's tree that they came from."""

    draws: Draws
    tree: xr.DataTree
    notes: list[str] = field(default_factory=list)
    table_error: float | None = None
    neighbour_error: float | None = None


@dataclass(frozen=True, kw_only=True)
class Definition(ABC):
    """All of a model that a `Fit` needs."""

    name: ClassVar[str]
    title: ClassVar[str]
    # The variables of a fit, with their dimensions.
    dims: ClassVar[dict[str, list[str]]] = {"alpha": [], "beta": ["covariate"], "tau": []}
    least_rows: ClassVar[int] = 10
    prediction_draws: ClassVar[int] = 500
    # For a large raster. Few serve where each draw gives a whole normal, and they differ little.
    raster_draws: ClassVar[int | None] = None
    pinned_by_many_rows: ClassVar[tuple[str, ...]] = ()  # Maps of a large fit take these at their medians.
    # It predicts only within the areas that it was given, so held-out places must be among them.
    needs_places_ahead: ClassVar[bool] = False
    needs_places: ClassVar[bool] = True
    # It holds its areas' covariates, so a prediction needs none.
    knows_covariates: ClassVar[bool] = False
    # Drawn exactly, given the rest, so there is no chain to diagnose.
    drawn_afterwards: ClassVar[tuple[str, ...]] = ()

    priors: Priors = field(default_factory=Priors)
    likelihood: str = "tabulated"

    def __post_init__(self) -> None:
        require_choice("--likelihood", self.likelihood, ("tabulated", "exact"))

    # What every model supplies.

    @abstractmethod
    def problem(self, setup: Setup) -> Problem:
        """The Stan program with its data: see `program`."""

    @abstractmethod
    def to_user(self, setup: Setup, raw: Draws) -> Draws:
        """Stan's draws in the user's units, named as in `dims`."""

    @abstractmethod
    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        """The surface at points or polygons in the plane of `setup.xy`, whose covariates are `x`."""

    # What a model replaces if its rows depend on each other given a draw, or it has other priors.

    def check_support(self, data: Observations) -> None:  # noqa: B027
        """Refuse polygons, or points, if the model takes none."""

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:  # noqa: B027
        """Check the data, and add the model's partition, basis or units to `setup`."""

    def sample(self, setup: Setup, sampler: Sampler) -> Sampled:
        tree = sample(self.problem(setup), sampler)
        return Sampled(self.to_user(setup, pooled(tree)), tree)

    def nugget(self, setup: Setup, draws: Draws, shapes: Array) -> Array:
        """(shapes, draws): the variance of a reading about the surface, beside any stated error."""
        return np.outer(is_point(shapes), draws["tau"] ** 2)

    def usual_target(self, setup: Setup) -> str:
        """What a point's prediction is of, unless the user says."""
        return READING

    def surface(self, setup: Setup, draws: Draws, seed: int) -> Array:
        """(draws, rows): joint draws of the surface at the fitted rows."""
        return self.field_at(setup, draws, shapely.points(setup.xy), setup["covariates"]).mean.T

    def conditionals(self, setup: Setup, draws: Draws) -> list[Conditional]:
        """The distribution of each row given all the others, for LOO."""
        sd = np.sqrt(draws["tau"][:, None] ** 2 + setup.errors)
        return Conditional.known(self.surface(setup, draws, 0), sd)

    def replicate(self, setup: Setup, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        """(draws, rows): a new data set from each draw of the parameters."""
        sd = np.sqrt(draws["tau"][:, None] ** 2 + setup.errors[rows])
        return rng.normal(self.surface(setup, draws, 0)[:, rows], sd)

    def joint_errors(self, setup: Setup, draws: Draws) -> JointErrors | None:
        """How the errors of `field_at` at several points go together. None means independently."""
        return None

    def place_variance(self, setup: Setup, draws: Draws) -> Array:
        """(draws,): the part of a new point's variance that is its own, beside those joint errors."""
        return np.zeros(len(draws["alpha"]))

    def averages_in_closed_form(self, setup: Setup) -> bool:
        """Whether `field_at` takes polygons, and gives their averages on the model's scale."""
        return True

    def cells_in(self, setup: Setup, draws: Draws, polygons: Array) -> Array:
        """How many points each polygon needs, for the average of the field within it."""
        return np.maximum(cells_among(polygons, setup.xy, None), _CELLS_WITHOUT_SCALE)

    def why_no_weights(self, setup: Setup) -> str | None:
        """Why it cannot follow a raster within a polygon, if it cannot."""
        if setup.constants.attrs.get("has_areas"):
            return f"{self.title} knows nothing within a polygon"
        return None

    def cluster_of(self, setup: Setup, table: Table, *, refuse_unseen: bool = True) -> Array | None:
        """The cluster that each new row names, in a model that was given the fitted rows' clusters."""
        return None

    def cut(self, setup: Setup, draws: Draws, targets: Targets) -> Cut:
        """The targets' pieces. By default these are points, or polygons that have a closed form."""
        is_count = bool(setup.family.link)
        if setup.constants.attrs.get("has_areas"):  # Then a polygon is one place.
            return left_whole(targets)
        is_linear = self.averaging_scale(setup, targets.average_scale) is None
        whole = is_linear and targets.group is None and self.averages_in_closed_form(setup)

        def cells_in(polygons: Array) -> Array:
            return self.cells_in(setup, draws, setup.anisotropy.shapes(polygons))

        return cut_into_cells(targets, cells_in, is_count, whole)

    def at_pieces(self, setup: Setup, draws: Draws, pieces: Pieces, targets: Targets) -> Mixture:
        """The linear predictor at the pieces that `cut` made, with the noise of an observation there."""
        return self.predictive(setup, draws, pieces.shapes, pieces.x)

    def latent_form(self) -> "Definition | None":
        """This model, for data whose field must be sampled. Most have no such form."""
        return None

    def on_units(self, setup: Setup, draws: Draws) -> Array | None:
        """(units, draws): joint draws of the surface on the finest units, for a model that has some."""
        return None

    def response_given(self, setup: Setup, draws: Draws, rng: np.random.Generator) -> Array:
        """(draws, rows): a response that follows from every one of these parameters."""
        return self.replicate(setup, draws, np.arange(setup.constants.sizes["row"]), rng)

    def prior_draws(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        raw = {"beta": rng.normal(0, self.priors.coefficients, (count, setup.terms))}
        for name in self.other_coefficients:
            sizes = [setup.constants.sizes[dim] for dim in self.dims[name]]
            raw[name] = rng.normal(0, self.priors.coefficients, (count, *sizes))
        raw |= {name: SdPrior(getattr(self.priors, name)).draw(rng, count) for name in self._plain_sds}
        return self.to_user(setup, raw)

    def log_prior(self, setup: Setup, draws: Draws) -> Array:
        """The log density of the top-level priors at each draw, for power scaling."""
        scaling = self.scaling(setup)
        total = stats.norm.logpdf(scaling.from_user(draws), 0, self.priors.coefficients).sum(axis=1)
        for name in self.other_coefficients:
            values = draws[name].reshape(len(total), -1) / scaling.y_sd
            total += stats.norm.logpdf(values, 0, self.priors.coefficients).sum(axis=1)
        for name in set(self._plain_sds) & set(draws):
            total += SdPrior(getattr(self.priors, name)).log_density(draws[name] / scaling.y_sd)
        return np.asarray(total)

    @property
    def other_coefficients(self) -> list[str]:
        return [name for name in self.dims if name not in ("alpha", "beta", "sigma", "tau")]

    @property
    def _plain_sds(self) -> list[str]:
        return [name for name in ("sigma", "tau") if name in self.dims]

    @property
    def basis_prior_name(self) -> str:
        """Which of stan/include/prior_*.stan the program takes, if it takes one."""
        return "independent"

    # What the core does with those.

    @property
    def is_tabulated(self) -> bool:
        return self.likelihood == "tabulated" and has_fast_form(self.name)

    def program(
        self,
        data: dict[str, Any],
        outputs: Sequence[str],
        guesses: dict[str, Guess] | None = None,
        fast: str | None = None,
    ) -> Problem:
        """This model's program, in the form that `likelihood` asks for, with these data.

        `fast` names the fast form, in a model that has several.
        """
        source = stan_source(f"fast/{fast or self.name}" if self.is_tabulated else self.name)
        source = with_includes(with_prior(source, self.basis_prior_name))
        # Stan's JSON would take a pair of bounds for a tuple, not a vector.
        data = {name: list(x) if isinstance(x, tuple) else x for name, x in data.items()}
        return Problem(self.name, source, data, guesses or {}, outputs, heavy=not self.is_tabulated)

    def scaling(self, setup: Setup) -> Scaling:
        return Scaling.of(setup.constants, self.priors)

    def standardised(self, setup: Setup) -> dict[str, Any]:
        """The Stan data that most programs share: N, P, y, X, V and the priors' widths."""
        scaling, priors = self.scaling(setup), self.priors
        y, design = scaling.response(setup["response"]), scaling.design(setup["covariates"])
        data = {"N": len(y), "P": setup.terms, "y": y, "X": design, "V": setup.errors / scaling.y_sd**2}
        widths = {
            "coefficient_scale": priors.coefficients,
            "sigma_scale": priors.sigma,
            "tau_scale": priors.tau,
        }
        return data | widths

    def plain_entries(self, setup: Setup) -> int:
        """The size of the plain program's largest matrices."""
        sizes = setup.constants.sizes
        return sizes["row"] * max(sizes.get("basis", 0), sizes.get("unit", 0))

    def check_size(self, setup: Setup) -> None:
        if not self.is_tabulated:
            limits.EXACT_ENTRIES.check(self.plain_entries(setup))

    def averaging_scale(self, setup: Setup, average_scale: str) -> str | None:
        """The link or transform to invert before averaging. Counts are always averaged as rates."""
        return setup.scale if average_scale == RESPONSE_SCALE else setup.family.link

    def predictive(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        shapes = setup.anisotropy.shapes(shapes)
        return self.field_at(setup, draws, shapes, x).with_nugget(self.nugget(setup, draws, shapes))

    def first_setup(self, data: Observations) -> Setup:
        return Setup.of(data)

    def form_for(self, schema: Schema) -> Self:
        """The form of this model that suits the data's family."""
        if not schema.is_latent:
            return self
        asked = (
            "censored values (--coded censor, --censored)"
            if schema.family == "normal"
            else f"--family {schema.family}"
        )
        require(
            form := self.latent_form(),
            f"{self.title} needs exact values with normal noise, because it integrates its field out. For "
            f"{asked}, use the gp model at points, or bym2 on areas.",
        )
        return cast(Self, form)

    def checked_setup(self, data: Observations, seed: int) -> Setup:
        """Every refusal of bad input happens here, before any sampling."""
        if (form := self.form_for(data.schema)) is not self:
            return form.checked_setup(data, seed)
        require(
            not (data.schema.placeless and self.needs_places),
            f"{self.title} needs places, and {data.table.name} has none. Name them with --coords X,Y, join "
            "its polygons with --boundaries FILE, or use bym2 with --graph.",
        )
        self.check_support(data)
        data.check_fittable(self.least_rows)
        setup = self.first_setup(data)
        self.prepare(setup, data, seed)
        self.check_size(setup)
        return setup

    def stan_source(self, includes: bool = False) -> str:
        """The model's plain Stan program, with or without the text of its includes."""
        source = with_prior(stan_source(self.name), self.basis_prior_name)
        return with_includes(source) if includes else source

    def settings(self) -> dict[str, Any]:
        """The settings, as JSON can hold them."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {**values, "priors": vars(self.priors)}

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> Self:
        return cls(**{**settings, "priors": Priors(**settings["priors"])})


def pooled(tree: xr.DataTree) -> Draws:
    """An engine's draws, with the chains end to end."""
    return {
        str(name): array.values.reshape(-1, *array.shape[2:])
        for name, array in tree["posterior"].data_vars.items()
    }
