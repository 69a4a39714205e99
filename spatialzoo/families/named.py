"""The families by name."""

from spatialzoo.families.betabinomial import BetaBinomial
from spatialzoo.families.binomial import Binomial
from spatialzoo.families.family import Family
from spatialzoo.families.negbin import NegativeBinomial
from spatialzoo.families.normal import NORMAL
from spatialzoo.families.poisson import Poisson
from spatialzoo.families.student import Student
from spatialzoo.families.tweedie import Tweedie
from spatialzoo.families.zero_inflated import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        NORMAL,
        Student(),
        Poisson(),
        NegativeBinomial(),
        Binomial(),
        ZeroInflatedPoisson(),
        ZeroInflatedNegativeBinomial(),
        BetaBinomial(),
        Tweedie(),
    )
}
