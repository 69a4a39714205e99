"""Whether space, nonstationarity, the family and the formula matter. Each compares like with like."""

from collections.abc import Callable, Hashable

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed
from spatialzoo.base.words import number
from spatialzoo.evaluate.contestants import Contestant
from spatialzoo.evaluate.gaps import Gap
from spatialzoo.evaluate.results import Results
from spatialzoo.models.gp import GP
from spatialzoo.models.linear import Linear
from spatialzoo.terms.levels import needs_place_effects

_MOST_UNRELIABLE = 0.05  # The share of rows with a high Pareto k past which LOO is no evidence.


def what_matters(comparison: Results) -> list[str]:
    return [*_on_models(comparison), *_on_family(comparison), *_on_formula(comparison)]


def _on_models(comparison: Results) -> list[str]:
    """Space against no spatial term, and clusters against one process. Each side is its best model."""
    fits = comparison.fits
    ranked = list(comparison.scores.set_index("model")["crps"][list(fits)].sort_values().index)
    linear = [name for name in ranked if isinstance(fits[name].model, Linear)]
    spatial = [name for name in ranked if name not in linear]
    single = [name for name in ranked if fits[name].model.name == GP.name]
    clustered = [name for name in ranked if fits[name].linear_predictor.clusters]
    sentences = []
    if rivals := _rivals(comparison, spatial, linear):
        sentences.append(_on_space(comparison, *rivals))
        if linear[0] not in rivals[1]:
            sentences.append(f"But {linear[0]} is a better baseline, and no spatial fit is like it.")
    elif spatial and linear:
        sentences.append("There is no verdict on space: no spatial model has Linear's formula and family.")
    if rivals := _rivals(comparison, clustered, single):
        sentences.append(_on_gain(comparison, "Nonstationarity", rivals[0], rivals[1][0]))
    return sentences


def _rivals(comparison: Results, richer: list[str], plainer: list[str]) -> tuple[str, list[str]] | None:
    """The best richer model and the plainer ones, under the formula and family that suit a plainer one best.

    Under a poorer formula, a spatial term would get the credit for a covariate that was left out.
    """
    variant = {name: contestant.variant for name, contestant in comparison.contestants.items()}
    for baseline in plainer:
        for name in richer:
            if variant[name] is variant[baseline]:
                return name, [other for other in plainer if variant[other] is variant[baseline]]
    return None


def _on_space(comparison: Results, spatial: str, linear: list[str]) -> str:
    """A spatial model beats a baseline that lacks overdispersion even where there is no pattern."""
    data = comparison.contestants[spatial].validation.final
    fair = linear
    if needs_place_effects(data.outcomes, data.place):
        fair = [name for name in linear if _asks_for_place_effects(comparison.contestants[name])]
    if not comparison.gap("crps", spatial, linear[0]).is_clear:
        return _on_gain(comparison, "Space", spatial, linear[0])
    if fair:
        return _on_gain(comparison, "Space", spatial, fair[0])
    return (
        f"There is no verdict on space: {spatial} is better than {linear[0]}, but that has no random "
        "effect for each location, so the gain may be overdispersion alone. Add --place-effects "
        "(place_effects=True)."
    )


def _asks_for_place_effects(contestant: Contestant) -> bool:
    return isinstance(contestant.model, Linear) and bool(contestant.model.place_effects)


def _on_gain(comparison: Results, what: str, richer: str, plainer: str) -> str:
    gap = comparison.gap("crps", richer, plainer)
    if not gap.is_clear:
        return f"{what} brings no clear gain: {richer} is not clearly better than {plainer}."
    share = gap.gain / comparison.predictions[plainer]["crps"].mean()
    return f"{what} matters: the CRPS of {richer} is {share:.1%} below that of {plainer}."


def _on_family(comparison: Results) -> list[str]:
    if len({contestant.variant.family for contestant in comparison.contestants.values()}) < 2:
        return []
    names = _best_alike(comparison, lambda x: (x.name, x.variant.formula_label))
    sentences = _on_choice(comparison, "family", names, may_use_loo=True)
    with_effects = [name for name in names if "row_place" in comparison.fits[name].setup.constants]
    if 0 < len(with_effects) < len(names):
        sentences.append(
            f"In {listed(with_effects)}, a random effect for each location also takes up overdispersion."
        )
    return sentences


def _on_formula(comparison: Results) -> list[str]:
    if len({contestant.variant.formula_label for contestant in comparison.contestants.values()}) < 2:
        return []
    names = _best_alike(comparison, lambda x: (x.name, x.variant.family))
    # Where rows share locations, LOO would reward a term that helps only at a known location.
    return _on_choice(comparison, "formula", names, may_use_loo=not comparison.validation.final.shares_places)


def _best_alike(comparison: Results, shared: Callable[[Contestant], Hashable]) -> list[str]:
    """The fits that have `shared` in common with the best one that has any such rival."""
    alike: dict[Hashable, list[str]] = {}
    for name in comparison.differences.index:
        if name in comparison.fits:
            alike.setdefault(shared(comparison.contestants[name]), []).append(name)
    return next((names for names in alike.values() if len(names) > 1), [])


def _on_choice(comparison: Results, what: str, names: list[str], may_use_loo: bool) -> list[str]:
    """`names` differ only in `what`."""
    if not names:
        return [f"There is no verdict on the {what}: no two fits differ in that alone."]
    with_loo = may_use_loo and _loo_scores_the_rest(comparison, names)
    scores, blocks = _log_scores(comparison, names, with_loo)
    totals = {name: np.nanmean(values) for name, values in scores.items()}
    best, *others = sorted(names, key=totals.__getitem__, reverse=True)
    gaps = {name: Gap.in_log_score(scores[best], scores[name], blocks) for name in others}
    rows = f"{gaps[others[0]].rows:,} rows, held out or by leave-one-out" if with_loo else "the scored rows"
    close = [name for name in others if not gaps[name].is_clear]
    if close == others:
        return [
            f"The {what} brings no clear gain: over {rows}, the log score of {best} is not clearly above "
            f"that of {listed(close)}."
        ]
    margins = [f"{number(gaps[name].gain)} above that of {name}" for name in others if name not in close]
    tie = f", but not clearly above that of {listed(close)}" if close else ""
    return [f"The {what} matters: over {rows}, the log score of {best} is {listed(margins)}{tie}."]


def _loo_scores_the_rest(comparison: Results, names: list[str]) -> bool:
    """Folds score every row already. A test file or whole groups ask a question that LOO does not answer."""
    validation = comparison.validation
    if validation.has_folds or validation.has_test or validation.fold_by:
        return False
    most = _MOST_UNRELIABLE * len(validation.final)
    return all(name in comparison.loo and comparison.loo[name].unreliable <= most for name in names)


def _log_scores(comparison: Results, names: list[str], with_loo: bool) -> tuple[dict[str, Array], Array]:
    """Each fit's, row by row, and the rows' blocks. A fifth of the rows alone would miss many real gains."""
    scores = {name: comparison.predictions[name]["log_score"].to_numpy() for name in names}
    blocks = comparison.validation.blocks
    if not with_loo:
        return scores, blocks
    scores = {name: np.r_[scores[name], comparison.loo[name].pointwise["elpd"]] for name in names}
    return scores, np.r_[blocks, blocks.max() + 1 + comparison.validation.final.place]
