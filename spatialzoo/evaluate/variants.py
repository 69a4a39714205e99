"""The data of a comparison under each of its formulas and families, on the rows that all can use."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatialzoo.base.errors import InputError, listed, plural, require, require_choice, rows_named
from spatialzoo.families.family import EXACT
from spatialzoo.families.named import FAMILIES
from spatialzoo.observations import Observations, as_names

# Takes a `formula`, a `family`, both or neither, and returns the data and any test data read with those.
Reader = Callable[[dict[str, str]], tuple[Observations, Observations | None]]


@dataclass(frozen=True, eq=False)
class Variant:
    """The data under one formula and one family.

    Attributes:
        formula_label: "f1", "f2" and so on, where there are several formulas. A formula's own text could
            not name a folder.
        family_label: The family, where there are several.
    """

    data: Observations
    test: Observations | None
    formula_label: str = ""
    family_label: str = ""

    @property
    def label(self) -> str:
        """Such as "zip-f2". It is empty where nothing varies."""
        return "-".join(filter(None, [self.family_label, self.formula_label]))

    @property
    def family(self) -> str:
        return self.data.schema.family

    @property
    def formula(self) -> str:
        """As it was given; or else the one that the response and the covariates stand for."""
        schema = self.data.schema
        if schema.formula:
            return schema.formula.text
        terms = []
        for name, levels in schema.covariates.items():
            are_codes = levels and not self.data.table.is_text(name)
            terms.append(f"C({_quoted(name)})" if are_codes else _quoted(name))
        return f"{_quoted(schema.response)} ~ {' + '.join(terms) or 1}"

    def label_of(self, model: str) -> str:
        return f"{model}-{self.label}" if self.label else model


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def read_variants(
    read: Reader, formula: str | Sequence[str] | None, family: str | Sequence[str] | None
) -> list[Variant]:
    """One for each formula and each family. Refuses those whose scores could not be compared."""
    formulas = _checked_formulas(formula)
    families = _checked_families(family)
    variants = []
    for (number, text), name in itertools.product(enumerate(formulas or [""], start=1), families or [""]):
        changes = {key: value for key, value in (("formula", text), ("family", name)) if value}
        formula_label = f"f{number}" if len(formulas) > 1 else ""
        family_label = name if len(families) > 1 else ""
        variants.append(Variant(*read(changes), formula_label, family_label))
    if len(variants) == 1:
        return variants
    _require_one_response(variants)
    variants = _on_the_same_rows(variants)
    _refuse_zeros_under_a_density(variants)
    return variants


def _checked_formulas(formula: str | Sequence[str] | None) -> list[str]:
    if formula is None:
        return []
    formulas = [formula] if isinstance(formula, str) else formula
    are_texts = isinstance(formulas, Sequence) and all(isinstance(x, str) and x.strip() for x in formulas)
    require(are_texts and formulas, f"A formula is text, such as 'y ~ x'; got {formula!r}.")
    squeezed = ["".join(text.split()) for text in formulas]
    for text, key in zip(formulas, squeezed, strict=True):
        require(squeezed.count(key) == 1, f"The formula {text!r} is given twice.")
    return list(formulas)


def _checked_families(family: str | Sequence[str] | None) -> list[str]:
    if family is None:
        return []
    families = as_names(family) if isinstance(family, Sequence) else []
    require(families, f"--family takes the name of a family, or several; got {family!r}.")
    for name in families:
        require_choice("--family", name, FAMILIES)
        require(families.count(name) == 1, f"The family {name} is given twice.")
    discrete = [name for name in families if FAMILIES[name].is_discrete]
    continuous = [name for name in families if name not in discrete]
    if discrete and continuous:
        raise InputError(
            f"{listed(continuous)} cannot be ranked against {listed(discrete)}: a continuous family gives "
            "each value a density, which changes with the response's unit, and a family of counts gives it "
            "a probability. Compare families of one kind."
        )
    return families


def _require_one_response(variants: Sequence[Variant]) -> None:
    first, *others = variants
    ours = first.data.schema
    for other in others:
        theirs = other.data.schema
        require(
            (ours.response, ours.transform) == (theirs.response, theirs.transform),
            f"Compared formulas need the same response, and {first.formula!r} and {other.formula!r} differ.",
        )


def _refuse_zeros_under_a_density(variants: Sequence[Variant]) -> None:
    """Tweedie is a density like any other, except at zero."""
    families = list(dict.fromkeys(variant.family for variant in variants))
    if "tweedie" not in families or len(families) == 1:
        return
    families.remove("tweedie")
    for data in filter(None, (variants[0].data, variants[0].test)):
        rows = data.outcomes
        zeros = int(((rows.y == 0) & (rows.side == EXACT)).sum())
        require(
            not zeros,
            f"tweedie cannot be ranked against {listed(families)}: {data.schema.response!r} has "
            f"{plural(zeros, 'zero')} in {data.table.name}. Under tweedie a zero has a probability, and "
            f"under {listed(families)} a density, which changes with the response's unit.",
        )


def _on_the_same_rows(variants: Sequence[Variant]) -> list[Variant]:
    data = _common_rows({variant: variant.data for variant in variants})
    tests = _common_rows({variant: variant.test for variant in variants if variant.test})
    return [replace(variant, data=data[variant], test=tests.get(variant)) for variant in variants]


def _common_rows(readings: Mapping[Variant, Observations]) -> dict[Variant, Observations]:
    usable = np.array([data.usable for data in readings.values()])
    common = np.asarray(usable.all(axis=0))
    dropped = np.asarray(usable.any(axis=0)) & ~common
    if not dropped.any():
        return dict(readings)
    causes = [variant for variant, data in readings.items() if (dropped & ~data.usable).any()]
    names = dict.fromkeys(repr(x.formula) if x.formula_label else x.family for x in causes)
    table = next(iter(readings.values())).table.name
    require(common.any(), f"No row of {table} can be used under all of {listed(list(names))}.")
    note = (
        f"{plural(int(dropped.sum()), 'row')} left out of every model ({rows_named(dropped)}), as not usable "
        f"under {' or '.join(names)}. All are compared on the other {int(common.sum()):,}."
    )
    kept = {variant: data.keeping(common[data.usable]) for variant, data in readings.items()}
    for data in kept.values():
        data.notes = [*data.notes, note]
    return kept


def attributed(notes: Mapping[Variant, Sequence[str]]) -> list[str]:
    """Each note once. One that holds under only some formulas or families starts with their labels."""
    found = []
    for note in dict.fromkeys(note for own in notes.values() for note in own):
        holders = [variant for variant, own in notes.items() if note in own]
        found.append(note if len(holders) == len(notes) else f"{_whose(holders, list(notes))}: {note}")
    return found


def _whose(some: list[Variant], variants: list[Variant]) -> str:
    """By their formulas alone or their families alone, if that singles them out."""
    for attribute in ("formula_label", "family_label"):
        labels = list(dict.fromkeys(getattr(variant, attribute) for variant in some))
        if some == [variant for variant in variants if getattr(variant, attribute) in labels]:
            return listed(labels)
    return listed([variant.label for variant in some])
