"""A formula's smooths, s(x). Each one's straight line is a fixed effect, and its curvature is here."""

from functools import cached_property, partial

import numpy as np

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.base.errors import plural
from spatialzoo.formula.splines import Spline, knots_for
from spatialzoo.model.distributions import SdPrior
from spatialzoo.model.effects import Effects, Precision, Values, placing
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import Parameter
from spatialzoo.model.setup import Setup
from spatialzoo.model.term import EVERY_ROW, Moments, Term

_USUAL_KNOTS = 10
_FEWEST_VALUES = 5


def add_splines(setup: Setup) -> None:
    """Add each smooth's knots and basis to the setup. They come from the fitted rows alone."""
    formula = setup.schema.formula
    if not (formula and formula.smooths):
        return
    columns = setup.schema.by_name(setup.variables)
    for k, smooth in enumerate(formula.smooths):
        x = smooth.of.at(columns)
        distinct = len(np.unique(x))
        found = f"{smooth.of.label!r} has {plural(distinct, 'distinct value')}"
        if distinct < _FEWEST_VALUES:
            remedy = "Take it as a straight line, or as classes with C()."
            raise formula.fault(smooth.span, f"{found}, and a smooth needs {_FEWEST_VALUES}. {remedy}")
        if smooth.knots and distinct < smooth.knots:
            raise formula.fault(smooth.span, f"{found}, which is too few for {smooth.knots} knots. Lower k.")
        knots = knots_for(x, smooth.knots or min(_USUAL_KNOTS, distinct))
        if len(knots) < 3:
            cause = f"nearly all of {smooth.of.label!r} lies at one end of its range."
            raise formula.fault(smooth.span, f"{cause} Look for a stray value, or smooth its log.")
        setup.constants[f"smooth_knots_{k}"] = f"smooth_knot_{k}", knots
        setup.constants[f"smooth_basis_{k}"] = (f"smooth_knot_{k}", f"spline_{k}"), Spline.of(x, knots).values
    setup.constants.coords["smooth"] = np.array([smooth.of.label for smooth in formula.smooths], str)


class Smooths(Term):
    """Each smooth's spline coefficients are independent normals, with an sd `smooth_sd` of its own.

    That sd is about the root mean square, over the fitted rows, of the departure from a straight line.
    """

    @cached_property
    def splines(self) -> list[Spline]:
        """One for each smooth."""
        setup = self.data.setup
        smooths = range(len(setup.schema.smooths))
        return [Spline(setup[f"smooth_knots_{k}"], setup[f"smooth_basis_{k}"]) for k in smooths]

    @cached_property
    def smooth_of(self) -> Array:
        """(functions,): the smooth that each belongs to."""
        return np.repeat(np.arange(len(self.splines)), [spline.size for spline in self.splines])

    def design(self, variables: Array) -> Array:
        """(rows, functions), from (rows, variables)."""
        schema = self.data.setup.schema
        columns = schema.by_name(variables)
        pairs = zip(self.splines, schema.smooths, strict=True)
        return np.hstack([spline.at(smooth.of.at(columns)) for spline, smooth in pairs])

    def parameters(self) -> list[Parameter]:
        prior = SdPrior(self.data.priors.smooth)
        meaning = "the sd of each smooth about its straight line"
        return [
            Parameter("smooth_sd", prior, meaning, {"smooth": len(self.splines)}, start=-1.0),
            Parameter("spline_coefficients", dims={"spline": len(self.smooth_of)}),
        ]

    def effects(self) -> list[Effects]:
        design = self.design(self.data.setup.variables)
        precision = partial(_precision, self.smooth_of)
        return [Effects("spline_coefficients", design, precision, placing(np.arange(len(self.smooth_of))))]

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return {"spline_coefficients": rng.normal(0, draws["smooth_sd"][:, self.smooth_of])}

    def at(self, draws: Draws, locations: Locations) -> Moments:
        return Moments(self.design(locations.x) @ draws["spline_coefficients"].T)

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> Array:
        return np.asarray(self.design(self.data.setup.variables[rows]) @ draws["spline_coefficients"].T)


def _precision(smooth_of: Array, values: Values) -> Precision:
    sd = values["smooth_sd"][smooth_of]
    return Precision(np.diag(sd**-2.0), -float(np.log(sd).sum()))
