"""When a fit has not converged: whether it runs again, and with what settings.

The rule sees only the diagnostics, never the clock, so one seed still gives one answer.
"""

from dataclasses import replace

from spatialzoo.base.errors import plural
from spatialzoo.engines.protocol import Sampler
from spatialzoo.inference.diagnostics import Diagnostics

Attempt = dict[str, float]
# Chains this far apart after a second run are in different modes, and more draws will not help.
_HOPELESS_RHAT = 1.2
_LONG_WARMUP = 1000


def next_sampler(sampler: Sampler, found: Diagnostics, extensions_used: int) -> Sampler | None:
    """None if the fit is finished."""
    spent = extensions_used >= (sampler.extensions or 0)
    if found.converged or found.approximate or sampler.chains == 1 or spent:
        return None
    if extensions_used and not found.max_rhat < _HOPELESS_RHAT:
        return None
    if found.divergences:
        sampler = replace(sampler, adapt_delta=round(1 - (1 - sampler.adapt_delta) / 4, 6))
    if not found.has_mixed:
        sampler = replace(sampler, draws=2 * sampler.length, warmup=max(sampler.warmup, _LONG_WARMUP))
    return sampler


def attempt(sampler: Sampler, found: Diagnostics, seconds: float) -> Attempt:
    settings = {"warmup": sampler.warmup, "draws": sampler.length, "adapt_delta": sampler.adapt_delta}
    figures = {
        "max_rhat": found.max_rhat,
        "min_ess_bulk": found.min_ess_bulk,
        "min_ess_tail": found.min_ess_tail,
        "divergences": found.divergences,
    }
    return settings | figures | {"seconds": seconds}


def notes(earlier: list[Attempt], final: Sampler) -> list[str]:
    if not earlier:
        return []
    failures = "; then ".join(
        f"R-hat {x['max_rhat']:.3f}, ESS {min(x['min_ess_bulk'], x['min_ess_tail']):,.0f} and "
        + plural(int(x["divergences"]), "divergence")
        for x in earlier
    )
    return [
        f"The fit ran {len(earlier) + 1} times, because it first had {failures}. Only the last run is "
        f"kept: {final.warmup:,} warm-up iterations, {final.length:,} draws, "
        f"adapt_delta {final.adapt_delta:g}."
    ]
