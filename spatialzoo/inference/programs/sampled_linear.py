"""The programs of Linear under any family."""

import numpy as np
import scipy

from spatialzoo.base.arrays import Array
from spatialzoo.engines.protocol import InitialValue
from spatialzoo.families.family import Outcomes, Psi
from spatialzoo.families.zero_inflated import ZeroInflated
from spatialzoo.inference.programs.program import InitialValues, StanData, rough
from spatialzoo.inference.programs.sampled import SampledProgram, group_by_site
from spatialzoo.terms.iid import IID

# Beyond this dispersion, a 95% interval holds under 92%. It must also be this unlikely by chance.
_MOST_DISPERSION = 1.25
_BY_CHANCE = 0.001
_SURELY_EXTRA = 0.05  # What is left of a zero's prior chance of being a count.


class SampledLinearProgram(SampledProgram):
    """For fixed effects, and perhaps an iid effect of each location. Only random effects need a fast form."""

    plain_file = "latent/linear"

    @property
    def fast_path(self) -> str | None:
        return "fast/latent_linear" if self.predictor.find(IID) or self.formula.terms else None

    def plain(self) -> tuple[StanData, InitialValues]:
        initial = self.formula.initial_plain(self.preliminary)
        initial |= {
            "beta": self.initial_beta(),
            "sigma": self.initial_sds("sigma"),
            "xi": rough(0, 0.1, len(self.site_order)),
        }
        return self.common_data(), initial | self.initial_family()

    def fast(self) -> tuple[StanData, InitialValues]:
        data = self.common_data() | self.rows.working_data(self.preliminary) | self.beta_whitening()
        initial = self.formula.initial_fast(self.preliminary)
        initial |= {
            "z_beta": InitialValue.standard(self.data.coefficients),
            "sigma": self.initial_sds("sigma"),
            "z_iid": InitialValue.standard(len(self.site_order)),
        }
        return data, initial | self.initial_family()

    def independent_groups(self, initial: InitialValues) -> Array | None:
        return group_by_site(initial) if self.is_fast and len(self.site_order) else None


def _informative(rows: Outcomes, field: Array, psi: Psi) -> Array:
    """(rows,): all but the zeros that are surely extra ones, which say nothing of the counts' spread."""
    family = rows.family
    if not isinstance(family, ZeroInflated):
        return np.ones(len(field), dtype=bool)
    return np.asarray(
        family.chance_of_count(rows, field, psi) > _SURELY_EXTRA * (1 - psi["zero_probability"])
    )


def overdispersion(program: SampledProgram, location: Array) -> float | None:
    """Pearson's dispersion of the locations' totals about a preliminary fit, if it is clearly above 1.

    Args:
        program: Of counts, with no effects of locations.
        location: (rows,), each fitted row's, numbered from 0.
    """
    rows = program.rows
    field = program.preliminary.linear_predictor + rows.centre
    response, variance = rows.outcomes.working_responses(field, program.preliminary.psi)
    kept = _informative(rows.outcomes, field, program.preliminary.psi)
    location = np.unique(location[rows.order][kept], return_inverse=True)[1]
    score = np.bincount(location, ((response - field) / variance)[kept])
    information = np.bincount(location, 1 / variance[kept])
    degrees = max(len(score) - program.data.coefficients - len(program.formula.term_of), 1)
    dispersion = float(np.sum(score**2 / information) / degrees)
    # Small expected counts make the statistic vary more than a χ² does, so they count for less.
    effective = 2 * degrees / np.mean(2 + 1 / information)
    by_chance = scipy.stats.chi2.sf(dispersion * effective, effective)
    return dispersion if dispersion >= _MOST_DISPERSION and by_chance <= _BY_CHANCE else None
