"""What a fit needs to know of its model. `spatialzoo.models.model.Model` supplies it."""

from typing import Any, ClassVar, Protocol

from spatialzoo.inference.programs.program import Program
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.model.priors import Priors
from spatialzoo.model.setup import Setup


class Specification(Protocol):
    """`Model` makes fits, so a fit cannot name that class without a circle of imports."""

    name: ClassVar[str]
    title: ClassVar[str]
    prediction_draws: ClassVar[int]

    @property
    def priors(self) -> Priors: ...

    def linear_predictor(self, setup: Setup) -> LinearPredictor: ...

    def program(self, setup: Setup, likelihood: str | None = None) -> Program: ...

    def settings(self) -> dict[str, Any]: ...
