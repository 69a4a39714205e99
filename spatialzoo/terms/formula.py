"""What a formula adds to a model's fixed effects."""

from spatialzoo.model.data import ModelData
from spatialzoo.model.term import Term
from spatialzoo.terms.groups import Groups
from spatialzoo.terms.smooths import Smooths


def smooths_and_groups(data: ModelData) -> list[Term]:
    """Those that the formula has. Stan samples their effects, and so those of all the model's terms."""
    schema = data.setup.schema
    terms: list[Term] = []
    if schema.smooths:
        terms.append(Smooths(data))
    if schema.groups:
        terms.append(Groups(data))
    return terms
