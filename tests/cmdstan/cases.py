"""Few enough programs to compile in CI, which between them hold every file of stan/.

Each model is taken with its defaults, and as it is exported: the plain program, with generated
quantities. The families and priors are dealt out among the models, and not crossed with them.
"""

import itertools
import json
import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

import spatialzoo as sz
from spatialzoo.families.named import FAMILIES
from spatialzoo.gaussian.basis.priors import BASIS_PRIORS
from spatialzoo.zoo import MODELS
from tests import made
from tests.programs import problem_of
from tests.stan.minimal import minimal_bym2, minimal_gp

TINY = {"chains": 1, "warmup": 10, "draws": 10, "quiet": True, "engine": "embedded"}


@dataclass(frozen=True)
class Case:
    """With no family, the noise is normal and no value is censored."""

    name: str
    family: str | None = None
    settings: tuple = ()
    terms: str | None = None  # "formula" changes the data, and not the program.

    def __str__(self):
        return "-".join(
            [self.name, *filter(None, [self.family, self.terms]), *(f"{k}={x}" for k, x in self.settings)]
        )

    @property
    def model(self):
        return replace(made.model_of(self.name), **dict(self.settings))

    @property
    def data(self):
        if self.family:
            frame = made.areas() if self.name in ("bym2", "bradley") else made.points(60)
            row = np.arange(len(frame))
            data = made.under(self.family, frame.assign(few=row % 3, many=row % 31), censored=True)
            return data.reread(formula="z ~ s(w, k=5) + (1|many) + (1|few)") if self.terms else data
        return made.observed("fr-readings" if dict(self.settings).get("place_effects") else self.name)

    def but(self, **settings):
        return replace(self, settings=tuple((dict(self.settings) | settings).items()))


@cache
def problem(case):
    data = case.data
    return problem_of(case.model, data)[1]


@cache
def export(case):
    """The text of each file that `export` writes."""
    with tempfile.TemporaryDirectory() as folder:
        case.model.fit(case.data, **TINY).export(Path(folder, "export"))
        return {file.name: file.read_text(encoding="utf-8") for file in Path(folder, "export").iterdir()}


def exported_problem(case):
    files = export(case)
    plain = problem(case.but(likelihood="exact"))
    return replace(plain, source=files[f"{case.name}.stan"], data=json.loads(files["data.json"]))


def _dealt(cases, values):
    """Pairs in which every case and every value occurs."""
    pairs = zip(itertools.cycle(cases), itertools.cycle(values))
    return list(itertools.islice(pairs, max(len(cases), len(values))))


def _under_a_family(name, family):
    case = Case(name, family)
    return case.but(place_effects=True) if name == "linear" else case


def _takes_counts(name):
    case = Case(name, "poisson")
    try:
        case.model.checked_setup(case.data, seed=1)
    except sz.InputError:
        return False
    return True


_NORMAL = [Case(name) for name in MODELS if name != "bym2"]  # BYM2 has no other program for normal noise.
_LATENT = [name for name in MODELS if _takes_counts(name)]
_WITH_ANY_BOUND = [name for name, family in FAMILIES.items() if family.most_censored_counts is None]
_FAMILIES = [_under_a_family(*pair) for pair in _dealt(_LATENT, _WITH_ANY_BOUND)]
# An export holds all of a family's Stan text, so each of the others is compiled once, in a small program.
_OTHER_FAMILIES = [Case("linear", name) for name in FAMILIES if name not in _WITH_ANY_BOUND]
_FAMILIES += [replace(case, terms="formula") for case in _FAMILIES[: len(_LATENT)]]
_WITH_BASIS = [case for case in _NORMAL if hasattr(case.model, "basis_prior")]
_OTHER_PRIORS = [prior for prior in BASIS_PRIORS if prior != _WITH_BASIS[0].model.basis_prior]

# The plain program that is run with threads, as `auto` would.
THREADED = Case("cgp0").but(likelihood="exact")
FITTED = [*_NORMAL, Case("bradley").but(prior="givens"), Case("gp").but(scales=2), *_FAMILIES]
MINIMAL = ["gp", "bym2"]
EXPORTED = [
    *(case for case in _NORMAL if case not in _WITH_BASIS),
    *(case.but(basis_prior=prior) for case, prior in _dealt(_WITH_BASIS, _OTHER_PRIORS)),
    Case("linear").but(place_effects=True),
    Case("gp").but(scales=2),
    *_FAMILIES,
    *_OTHER_FAMILIES,
]


def minimal_problem(name):
    if name == "gp":
        return minimal_gp(problem(Case("gp").but(likelihood="plain")))
    return minimal_bym2(problem_of(sz.BYM2(likelihood="plain"), made.observed("bym2-poisson"))[1])


def every_problem():
    minimal = map(minimal_problem, MINIMAL)
    return [*map(problem, [*FITTED, THREADED]), *map(exported_problem, EXPORTED), *minimal]
