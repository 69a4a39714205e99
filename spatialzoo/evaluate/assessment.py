"""Whether a fit's predictions pass their checks, in plain words."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed, plural
from spatialzoo.base.words import number
from spatialzoo.draw.bands import LEVELS, calibration_curve
from spatialzoo.evaluate import checks
from spatialzoo.evaluate.loo import Loo
from spatialzoo.families.family import Family
from spatialzoo.families.named import FAMILIES
from spatialzoo.posterior.fit import Fit

# Moran's I counts if it is above this, and this many standard errors above 0.
_LEAST_MORAN, _CLEAR = 0.05, 3.0


@dataclass(frozen=True)
class Finding:
    passed: bool
    sentence: str


def calibration(pit: Array, whose: str) -> Finding:
    excess, low, high = calibration_curve(pit)
    if not (outside := (excess < low - 1e-9) | (excess > high + 1e-9)).any():
        return Finding(True, f"{whose} calibration curve stays within its band.")
    level, wave = excess.mean(), np.mean(excess * np.sign(0.5 - LEVELS))
    if abs(level) > abs(wave):
        meaning = f"predictions tend to be too {'high' if level > 0 else 'low'}"
    else:
        meaning = f"the middle of the predictive distributions is too {'narrow' if wave > 0 else 'wide'}"
    gap = 100 * np.abs(excess[outside]).max()
    return Finding(
        False, f"{whose} calibration curve leaves its band, and is off by up to {gap:.1f} points: {meaning}."
    )


def residual_correlation(fit: Fit, loo: Loo, whose: str) -> Finding | None:
    setup, residual = fit.setup, loo.pointwise["residual"].to_numpy()
    if not fit.schema.placeless:
        moran, pairs = checks.morans_i(setup["xy"][loo.scored], residual), 8 * len(residual)
    elif units := fit.units:
        centred = residual - residual.mean()
        near = units.shares[loo.scored] @ units.adjacency @ units.shares[loo.scored].T
        pairs = max(near.nnz, 1)
        moran = float(centred @ near @ centred / pairs / centred.var())
    else:
        return None
    if moran > max(_LEAST_MORAN, _CLEAR * np.sqrt(2 / pairs)):
        return Finding(
            False,
            f"{whose} residuals are spatially correlated (Moran's I {moran:.2f}): it misses some pattern.",
        )
    return Finding(True, f"{whose} residuals show no spatial correlation (Moran's I {moran:.2f}).")


def of_counts(found: list[checks.CountCheck], family: str) -> list[Finding]:
    passed = [check.name.lower() for check in found if not check.excess]
    findings = [Finding(True, f"The fit reproduces the data's {listed(passed)}.")] if passed else []
    for check in (check for check in found if check.excess):
        what, low, high = check.name.lower(), *np.quantile(check.simulated, [0.005, 0.995])
        advice = _advice(check, found, FAMILIES[family])
        figures = f"{number(check.observed)}, against {number(low)} to {number(high)}"
        amount = "more" if check.excess > 0 else "fewer" if what == "zeros" else "less"
        findings.append(
            Finding(False, f"The data have {amount} {what} than the fit simulates: {figures}.{advice}")
        )
    return findings


def _advice(check: checks.CountCheck, found: list[checks.CountCheck], family: Family) -> str:
    """Names the family to try. Extra zeros raise the dispersion, and overdispersion adds zeros."""
    if check.excess <= 0:
        return ""
    in_excess = {each.name for each in found if each.excess > 0}
    remedies = {"Zeros": family.with_zeros, "Dispersion": family.with_dispersion}
    names = [remedies[check.name], *(remedies[name] for name in in_excess)]
    to_try = list(dict.fromkeys(filter(None, names)))
    return f" Try --family {' or '.join(to_try)}." if to_try else ""


def on_data_checks(findings: list[str], notes: list[str]) -> str:
    left_out = [
        note for note in notes if (" left out" in note or " left empty" in note) and note not in findings
    ]
    found = f"raised {plural(len(findings), 'warning')}" if findings else "found nothing suspect"
    return " ".join([f"The data checks {found}.", *left_out])
