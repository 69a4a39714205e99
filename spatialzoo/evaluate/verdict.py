"""A comparison, in plain words."""

import numpy as np
import scipy

from spatialzoo.base.errors import listed
from spatialzoo.base.words import number
from spatialzoo.evaluate import assessment
from spatialzoo.evaluate.results import Results
from spatialzoo.families.mixture import INTERVAL
from spatialzoo.models.gp import GP
from spatialzoo.models.linear import Linear
from spatialzoo.terms.levels import needs_place_effects

# Two models differ when their gap is more than this many standard errors.
_CLEAR = 2.0
_LEAST_GAP = 0.005  # Of the best CRPS. Two runs of one model can differ by this much.


def verdict(comparison: Results) -> list[str]:
    failed = [f"{name} failed, and has no scores: {cause}" for name, cause in comparison.failures.items()]
    if not comparison.fits:
        return failed
    return [
        *_ranking(comparison),
        *_checks(comparison),
        *_what_matters(comparison),
        *failed,
        *_trust(comparison),
        *_loo(comparison),
    ]


def _ranking(comparison: Results) -> list[str]:
    gaps, scores = comparison.differences, comparison.scores.set_index("model")
    best, others = gaps.index[0], gaps.iloc[1:]
    row, count = scores.loc[best], comparison.predictions[best]["mean"].count()
    sentences = [
        f"On {comparison.validation.description}, {best} "
        f"{'predicts best, with' if len(others) else 'has'} a CRPS of {number(row['crps'])} and an RMSE of "
        f"{number(row['rmse'])}."
    ]
    clear = np.array([_is_clear_gain(comparison, best, name) for name in others.index], dtype=bool)
    if close := list(others.index[~clear]):
        sentences.append(
            f"It cannot be told apart from {listed(close)}: the gap in CRPS is slight, or within two "
            "standard errors."
        )
    if worse := list(others.index[clear]):
        sentences.append(f"It is clearly better than {listed(worse)}.")
    slack = max(0.02, _CLEAR * np.sqrt(INTERVAL * (1 - INTERVAL) / count))
    held = comparison.predictions[best]
    # A count's interval has whole ends, and a bound hides a value, so those are judged by their PIT.
    is_coarse = "count_mean" in held or "censored" in held
    within = ((held["pit"].dropna() - 0.5).abs() <= INTERVAL / 2).mean() if is_coarse else row["coverage"]
    excess = within - INTERVAL
    meaning = (
        "as they should" if abs(excess) <= slack else f"so they are too {'wide' if excess > 0 else 'narrow'}"
    )
    allowing = f" ({within:.1%} once ties are shared out)" if is_coarse else ""
    return [*sentences, f"Its 95% intervals hold {row['coverage']:.1%} of those values{allowing}, {meaning}."]


def best_fit(comparison: Results) -> str:
    return str(next(name for name in comparison.differences.index if name in comparison.fits))


def _checks(comparison: Results) -> list[str]:
    name = best_fit(comparison)
    whose = "Its" if name == comparison.differences.index[0] else f"{name}'s"
    found = [assessment.calibration(comparison.predictions[name]["pit"].to_numpy(), whose)]
    if name in comparison.loo:
        found += filter(
            None, [assessment.residual_correlation(comparison.fits[name], comparison.loo[name], whose)]
        )
    return [finding.sentence for finding in found]


def _what_matters(comparison: Results) -> list[str]:
    """Space against no spatial term, and clusters against one process. Each side is its best model."""
    crps = comparison.scores.set_index("model")["crps"]
    ranked = {name: comparison.fits[name].model for name in crps[list(comparison.fits)].sort_values().index}
    linear = [name for name, model in ranked.items() if isinstance(model, Linear)]
    spatial = [name for name in ranked if name not in linear]
    single = [name for name, model in ranked.items() if model.name == GP.name]
    clustered = [name for name in ranked if comparison.fits[name].linear_predictor.clusters]
    sentences = []
    if spatial and linear:
        sentences.append(_on_space(comparison, spatial[0], linear))
    if clustered and single:
        sentences.append(_on_gain(comparison, "Nonstationarity", clustered[0], single[0]))
    return sentences


def _on_space(comparison: Results, spatial: str, linear: list[str]) -> str:
    """A spatial model beats a baseline that lacks overdispersion even where there is no pattern."""
    data = comparison.validation.final
    fair = linear
    if needs_place_effects(data.outcomes, data.place):
        fair = [name for name in linear if "sigma" in comparison.fits[name].linear_predictor.parameters]
    if not _is_clear_gain(comparison, spatial, linear[0]):
        return _on_gain(comparison, "Space", spatial, linear[0])
    if fair:
        return _on_gain(comparison, "Space", spatial, fair[0])
    return (
        f"There is no verdict on space: {spatial} is better than {linear[0]}, but that has no random "
        "effect for each location, so the gain may be overdispersion alone. Add --place-effects "
        "(place_effects=True)."
    )


def _on_gain(comparison: Results, what: str, richer: str, plainer: str) -> str:
    if not _is_clear_gain(comparison, richer, plainer):
        return f"{what} brings no clear gain: {richer} is not clearly better than {plainer}."
    share = comparison.crps_gap(plainer, richer)[0] / comparison.predictions[plainer]["crps"].mean()
    return f"{what} matters: the CRPS of {richer} is {share:.1%} below that of {plainer}."


def _is_clear_gain(comparison: Results, better: str, worse: str) -> bool:
    """A standard error from few locations or blocks is itself uncertain, so Student's t sets the bar."""
    gap, error = comparison.crps_gap(worse, better)
    blocks = np.concatenate([split.blocks for split in comparison.validation.splits])
    bar = scipy.stats.t.isf(scipy.stats.norm.sf(_CLEAR), max(len(np.unique(blocks)) - 1, 1))
    return bool(gap > max(bar * error, _LEAST_GAP * comparison.predictions[better]["crps"].mean()))


def _trust(comparison: Results) -> list[str]:
    status = comparison.scores.set_index("model")["status"][list(comparison.fits)]
    sentences = []
    if names := list(status.index[status == "not converged"]):
        sentences.append(f"{listed(names)} did not converge, so treat those scores with caution.")
    if names := list(status.index[status == "approximate"]):
        is_ep = comparison.fits[names[0]].diagnostics.ep
        method = "expectation propagation" if is_ep else "Laplace's method"
        sentences.append(f"The results for {listed(names)} are approximate: they use {method}.")
    return sentences or ["Every fit converged."]


def _loo(comparison: Results) -> list[str]:
    if len(comparison.loo) < 2:
        return []
    gaps = comparison.differences.loc[list(comparison.loo)].sort_values("elpd_diff", ascending=False)
    others = gaps.iloc[1:]
    close = list(others.index[-others["elpd_diff"] <= _CLEAR * others["elpd_diff_se"]])
    tie = f", but cannot tell it apart from {listed(close)}" if close else ""
    sentences = [f"Leave-one-out favours {gaps.index[0]}{tie}."]
    sentences += next(iter(comparison.loo.values())).notes
    if any(fit.linear_predictor.clusters for fit in comparison.fits.values()):
        sentences.append(
            "That method flatters the clustered models, whose clusters have already seen every row."
        )
    if shaky := [name for name, result in comparison.loo.items() if result.unreliable]:
        sentences.append(f"Some rows have a high Pareto k under {listed(shaky)}, so that estimate is rough.")
    return sentences
