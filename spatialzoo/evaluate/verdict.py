"""A comparison, in plain words."""

import numpy as np

from spatialzoo.base.errors import listed
from spatialzoo.base.words import number
from spatialzoo.evaluate import assessment
from spatialzoo.evaluate.gains import what_matters
from spatialzoo.evaluate.gaps import CLEAR
from spatialzoo.evaluate.results import Results
from spatialzoo.evaluate.scores import mean_and_error
from spatialzoo.families.mixture import INTERVAL

MEASURES = {"crps": "CRPS", "log_score": "log score"}
_NEAR = 0.05  # Coverage further than this from 95% is never called right for want of groups.


def verdict(comparison: Results) -> list[str]:
    failed = [f"{name} failed, and has no scores: {cause}" for name, cause in comparison.failures.items()]
    if not comparison.fits:
        return [*_formulas(comparison), *failed]
    return [
        *_formulas(comparison),
        *_ranking(comparison),
        _coverage(comparison),
        *_checks(comparison),
        *what_matters(comparison),
        *failed,
        *_trust(comparison),
        *_loo(comparison),
    ]


def _formulas(comparison: Results) -> list[str]:
    variants = (contestant.variant for contestant in comparison.contestants.values())
    texts = {variant.formula_label: variant.formula for variant in variants if variant.formula_label}
    meanings = [f'{label} is "{text}"' for label, text in texts.items()]
    return [f"Formula {listed(meanings)}."] if meanings else []


def _ranking(comparison: Results) -> list[str]:
    best, *others = comparison.differences.index
    row = comparison.scores.set_index("model").loc[best]
    measure = comparison.ranked_by
    figures = [f"a {MEASURES[name]} of {number(row[name])}" for name in dict.fromkeys([measure, "crps"])]
    figures.append(f"an RMSE of {number(row['rmse'])}")
    verb = "predicts best, with" if others else "has"
    sentences = [f"On {comparison.validation.description}, {best} {verb} {listed(figures)}."]
    worse = [name for name in others if comparison.gap(measure, best, name).is_clear]
    if close := [name for name in others if name not in worse]:
        there = "On those rows it" if comparison.varies else "It"  # More rows may yet tell them apart.
        sentences.append(
            f"{there} cannot be told apart from {listed(close)}: the gap in {MEASURES[measure]} is slight, "
            "or within two standard errors."
        )
    if worse:
        sentences.append(f"It is clearly better than {listed(worse)}.")
    return sentences


def _coverage(comparison: Results) -> str:
    best = comparison.differences.index[0]
    held = comparison.predictions[best]
    coverage = comparison.scores.set_index("model").loc[best, "coverage"]
    slack = max(0.02, CLEAR * np.sqrt(INTERVAL * (1 - INTERVAL) / held["mean"].count()))
    is_inside = ((held["pit"] - 0.5).abs() <= INTERVAL / 2).astype(float).where(held["pit"].notna())
    if comparison.validation.fold_by:  # A group's rows tend to miss together.
        slack = max(slack, CLEAR * mean_and_error(is_inside.to_numpy(), comparison.validation.blocks)[1])
    # A count's interval has whole ends, and a bound hides a value, so those are judged by their PIT.
    is_coarse = "count_mean" in held or "censored" in held
    within = is_inside.mean() if is_coarse else coverage
    excess = within - INTERVAL
    if abs(excess) > slack:
        meaning = f"so they are too {'wide' if excess > 0 else 'narrow'}"
    elif comparison.validation.fold_by and abs(excess) > _NEAR:
        meaning = "but too few were held out to judge them"
    else:
        meaning = "as they should"
    allowing = f" ({within:.1%} once ties are shared out)" if is_coarse else ""
    return f"Its 95% intervals hold {coverage:.1%} of those values{allowing}, {meaning}."


def best_fit(comparison: Results) -> str:
    return str(next(name for name in comparison.differences.index if name in comparison.fits))


def _checks(comparison: Results) -> list[str]:
    name = best_fit(comparison)
    whose = "Its" if name == comparison.differences.index[0] else f"{name}'s"
    found = [assessment.calibration(comparison.predictions[name]["pit"].to_numpy(), whose)]
    if comparison.validation.fold_by and not found[0].passed:
        found.append(assessment.Finding(False, "That band is narrow for rows that come in groups."))
    if name in comparison.loo:
        found += filter(
            None, [assessment.residual_correlation(comparison.fits[name], comparison.loo[name], whose)]
        )
    return [finding.sentence for finding in found]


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
    close = list(others.index[-others["elpd_diff"] <= CLEAR * others["elpd_diff_se"]])
    tie = f", but cannot tell it apart from {listed(close)}" if close else ""
    sentences = [f"Leave-one-out favours {gaps.index[0]}{tie}."]
    sentences += next(iter(comparison.loo.values())).notes
    if column := comparison.validation.fold_by:
        sentences.append(f"It leaves out single rows, and not whole groups of {column!r}.")
    if any(fit.linear_predictor.clusters for fit in comparison.fits.values()):
        sentences.append(
            "That method flatters the clustered models, whose clusters have already seen every row."
        )
    if shaky := [name for name, result in comparison.loo.items() if result.unreliable]:
        sentences.append(f"Some rows have a high Pareto k under {listed(shaky)}, so that estimate is rough.")
    return sentences
