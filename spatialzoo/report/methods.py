"""A paragraph of methods, with priors and citations, that a user could adapt for a paper."""

from collections.abc import Sequence

from spatialzoo import __version__
from spatialzoo.base.errors import listed
from spatialzoo.base.words import number
from spatialzoo.draw.views import Section
from spatialzoo.formula.formula import Formula
from spatialzoo.posterior.fit import Fit
from spatialzoo.terms.matern.integrated import IntegratedMatern
from spatialzoo.terms.matern.nearest_neighbour import neighbours_of
from spatialzoo.terms.matern.scales import long_range_of, scales_in_words
from spatialzoo.terms.penalised import Penalised

_REFERENCES = {
    "Bradley, Wikle and Holan 2017": (
        "Regionalization of multiscale spatial processes by using a criterion for spatial aggregation "
        "error. JRSS B 79, 815–832."
    ),
    "Carpenter et al. 2017": (
        "Stan: a probabilistic programming language. Journal of Statistical Software 76(1)."
    ),
    "Cressie and Johannesson 2008": (
        "Fixed rank kriging for very large spatial data sets. JRSS B 70, 209–226."
    ),
    "Cseke and Heskes 2011": "Approximate marginals in latent Gaussian models. JMLR 12, 417–454.",
    "Freni-Sterrantino, Ventrucci and Rue 2018": (
        "A note on intrinsic conditional autoregressive models for disconnected graphs. Spatial and "
        "Spatio-temporal Epidemiology 26, 25–34."
    ),
    "Gotway and Young 2007": (
        "A geostatistical approach to linking geographically aggregated data from different sources. JCGS"
        " 16, 115–135."
    ),
    "Heaton, Christensen and Terres 2017": (
        "Nonstationary Gaussian process models using spatial hierarchical clustering from finite "
        "differences. Technometrics 59, 93–101."
    ),
    "Hoffman and Gelman 2014": "The No-U-Turn sampler. JMLR 15, 1593–1623.",
    "Riebler et al. 2016": (
        "An intuitive Bayesian spatial model for disease mapping that accounts for scaling. Statistical "
        "Methods in Medical Research 25, 1145–1165."
    ),
    "Sang and Huang 2012": (
        "A full scale approximation of covariance functions for large spatial data sets. JRSS B 74, 111–132."
    ),
    "Vecchia 1988": (
        "Estimation and model identification for continuous spatial processes. JRSS B 50, 297–312."
    ),
    "Vehtari, Gelman and Gabry 2017": (
        "Practical Bayesian model evaluation using leave-one-out cross-validation and WAIC. Statistics "
        "and Computing 27, 1413–1432."
    ),
}
_FIELDS = {
    "linear": "no spatial term",
    "gp": "a stationary Gaussian process",
    "cgp0": "an independent Gaussian process in each cluster (Heaton, Christensen and Terres 2017)",
    "cgp": "a basis and a Gaussian process in each cluster (Heaton, Christensen and Terres 2017)",
    "fr": "a multiresolution bisquare basis (Cressie and Johannesson 2008)",
    "fsa": "a basis and a Gaussian process in independent blocks (Sang and Huang 2012)",
    "bradley": "a multiscale basis and an effect for each finest unit (Bradley, Wikle and Holan 2017)",
    "block_gp": "a Gaussian process averaged over each row's support (Gotway and Young 2007)",
    "bym2": (
        "a BYM2 effect for each area (Riebler et al. 2016), scaled within each component of the graph "
        "(Freni-Sterrantino, Ventrucci and Rue 2018)"
    ),
}
_FAMILIES = {
    "normal": "normal",
    "student": "Student's t with 4 degrees of freedom",
    "poisson": "Poisson with a log link",
    "negbin": "negative binomial with a log link",
    "binomial": "binomial with a logit link",
    "zip": "zero-inflated Poisson (Lambert 1992) with a log link for the mean, zeros included",
    "zinb": "zero-inflated negative binomial with a log link for the mean, zeros included",
    "betabinomial": "beta-binomial with a logit link",
    "tweedie": "Tweedie (compound Poisson-gamma) with a log link",
}
LOO = "Predictions were checked by Pareto-smoothed leave-one-out (Vehtari, Gelman and Gabry 2017)."


def _response(fit: Fit) -> str:
    schema, rows = fit.schema, fit.setup.constants.sizes["row"]
    text = (
        f"We modelled {schema.response if schema.link else schema.modelled} in {rows:,} rows as "
        f"{_FAMILIES[schema.family]}"
    )
    if schema.size:
        text += f", with {schema.size} as the {fit.setup.family.size_setting}"
    if schema.moe or schema.variance:
        text += f", with known error variances from {schema.moe or schema.variance}"
    text += ". Coded values were treated as censored" * schema.censored
    if schema.formula and not schema.is_plain:
        return f"{text}. {_formula(schema.formula)}"
    covariates = (
        f"The covariates were {listed(list(schema.covariates))}"
        if schema.covariates
        else "There were no covariates"
    )
    return f"{text}. {covariates}."


def _formula(formula: Formula) -> str:
    text = f"The formula was {' '.join(formula.text.split())}."
    if formula.smooths:
        text += " Each s() is a natural cubic spline, with a penalty on its curvature (Wood 2017)."
    if formula.groups:
        text += " Each (1|g) gives the levels of g independent normal effects."
    return text


def _field(name: str, fit: Fit) -> str:
    model = fit.model
    predictor = fit.linear_predictor
    details = []
    if long_range_of(predictor.data):
        details.append(scales_in_words(predictor.data, predictor.term(IntegratedMatern).smoothness))
    elif covariance := model.settings().get("covariance"):
        article = "an" if covariance == "exponential" else "a"
        details.append(f"{article} {covariance} covariance")
    if predictor.clusters:
        details.append(f"K = {len(predictor.clusters)}")
    if penalised := predictor.find(Penalised):
        prior = "MI" if penalised.basis.prior == "mi" else penalised.basis.prior
        details.append(f"{penalised.basis.size:,} basis functions under the {prior} prior")
    if count := neighbours_of(predictor.data):
        details.append(f"{count} nearest neighbours (Vecchia 1988)")
    if not fit.anisotropy.is_isotropic:
        details.append(
            f"a plug-in anisotropy of {number(fit.anisotropy.ratio)} to 1 at {fit.anisotropy.bearing:.0f}°"
        )
    field = _FIELDS.get(model.name, f"the terms of the {model.title} model")
    text = f"The {name} model had {field}{f', with {listed(details)}' if details else ''}."
    if process := predictor.find(IntegratedMatern):
        blocks = process.blocks
        if blocks.partition.origin:
            text += f" {blocks.partition.method}"
        if blocks.most_across:
            text += (
                f" Predictions also conditioned on up to {blocks.most_across:,} locations across boundaries."
            )
    return text


def _sampling(fits: list[Fit]) -> str:
    software = f"spatialzoo {__version__} and Stan (Carpenter et al. 2017)"
    if fits[0].diagnostics.ep:
        return (
            "The posterior was approximated by nested expectation propagation (Cseke and Heskes 2011), with "
            f"spatialzoo {__version__}."
        )
    if fits[0].approximate:
        return f"The posterior was approximated by a normal, by Laplace's method, with {software}."
    draws, worst = (
        listed([f"{x:,}" for x in sorted({x.sampler.length for x in fits})]),
        [x.diagnostics for x in fits],
    )
    return (
        f"With {software}, we ran {fits[0].sampler.chains} chains of {draws} draws by NUTS (Hoffman and "
        "Gelman "
        f"2014). The largest R-hat was {max(x.max_rhat for x in worst):.3f}, the least bulk effective "
        f"sample size {min(x.min_ess_bulk for x in worst):,.0f}, the least in the tails "
        f"{min(x.min_ess_tail for x in worst):,.0f}, and {sum(x.divergences for x in worst):,} transitions "
        "diverged."
    )


def methods(fits: dict[str, Fit], more: Sequence[str] = ()) -> Section:
    """`more` are sentences on what was done with the fits."""
    text = []
    if every := list(fits.values()):
        first = every[0]
        if first.schema.link:
            scale = "on the link's scale, about the overall rate"
        else:
            scaling = first.linear_predictor.data.scaling
            scale = f"for the response less {number(scaling.y_mean)}, over {number(scaling.y_sd)}"
        clauses = [clause for fit in every for clause in fit.linear_predictor.priors_in_words()]
        priors = "; ".join(dict.fromkeys(clauses))
        text = [_response(first), *(_field(name, fit) for name, fit in fits.items())]
        text += [f"With standardised covariates, and {scale}, the priors were: {priors}.", _sampling(every)]
    paragraph = " ".join([*text, *more])
    cited = [f"{key}. {entry}" for key, entry in _REFERENCES.items() if key in paragraph]
    return Section("Methods", [paragraph], notes=cited)
