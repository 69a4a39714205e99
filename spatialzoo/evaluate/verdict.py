"""A comparison, in plain words."""

import numpy as np

from spatialzoo.base.errors import listed
from spatialzoo.base.words import number
from spatialzoo.evaluate import assessment
from spatialzoo.evaluate.results import Results
from spatialzoo.families.mixture import INTERVAL
from spatialzoo.models.cgp0 import CGP0
from spatialzoo.models.gp import GP
from spatialzoo.models.linear import Linear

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
    clear = others["crps_diff"] > _CLEAR * others["crps_diff_se"]
    clear &= others["crps_diff"] > _LEAST_GAP * row["crps"]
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
    reading = (
        "as they should" if abs(excess) <= slack else f"so they are too {'wide' if excess > 0 else 'narrow'}"
    )
    allowing = f" ({within:.1%} once ties are shared out)" if is_coarse else ""
    return [*sentences, f"Its 95% intervals hold {row['coverage']:.1%} of those values{allowing}, {reading}."]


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
    kinds = {name: comparison.fits[name].model for name in crps[list(comparison.fits)].sort_values().index}
    spatial = [name for name, model in kinds.items() if model.name != Linear.name]
    linear, single = ([x for x, model in kinds.items() if model.name == kind.name] for kind in (Linear, GP))
    clustered = [name for name, model in kinds.items() if isinstance(model, CGP0)]
    sentences = []
    for what, richer, plainer in (("Space", spatial, linear), ("Nonstationarity", clustered, single)):
        if not (richer and plainer):
            continue
        gap, error = comparison.crps_gap(plainer[0], richer[0])
        if gap > max(_CLEAR * error, _LEAST_GAP * crps[richer[0]]):
            share = gap / crps[plainer[0]]
            sentences.append(
                f"{what} matters: the CRPS of {richer[0]} is {share:.1%} below that of {plainer[0]}."
            )
        else:
            sentences.append(
                f"{what} brings no clear gain: {richer[0]} is not clearly better than {plainer[0]}."
            )
    return sentences


def _trust(comparison: Results) -> list[str]:
    status = comparison.scores.set_index("model")["status"][list(comparison.fits)]
    sentences = []
    if names := list(status.index[status == "not converged"]):
        sentences.append(f"{listed(names)} did not converge, so treat those scores with caution.")
    if names := list(status.index[status == "approximate"]):
        sentences.append(f"The results for {listed(names)} are approximate: they use Laplace's method.")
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
    if any(isinstance(fit.model, CGP0) for fit in comparison.fits.values()):
        sentences.append(
            "That method flatters the clustered models, whose clusters have already seen every row."
        )
    if shaky := [name for name, result in comparison.loo.items() if result.unreliable]:
        sentences.append(f"Some rows have a high Pareto k under {listed(shaky)}, so that estimate is rough.")
    return sentences
