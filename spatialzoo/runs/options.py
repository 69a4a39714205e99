"""Every setting, once: the flags of the command line and the keys of a run file come from here.

Nothing heavy is imported, so that --help is quick. None stands for the library's own default.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Option:
    """`kind` is int, float, bool, str, or one of "path", "paths", "list" and "pairs".

    One that `repeats` may be given several times. Its value is then a list, and otherwise text.
    """

    name: str
    kind: type | str
    help: str
    required: bool = False
    positional: bool = False
    repeats: bool = False


@dataclass(frozen=True)
class Command:
    """`groups` holds the options under the manual's headings. `writes` is "folder" or "file"."""

    help: str
    groups: dict[str, list[Option]]
    writes: str

    @property
    def options(self) -> dict[str, Option]:
        return {option.name: option for group in self.groups.values() for option in group}


def _argument(name: str, kind: str, help: str) -> Option:
    return Option(name, kind, help, required=True, positional=True)


_DATA = _argument("data", "paths", "Files of points, polygons or rasters; FILE:LAYER; or example:NAME.")
_FIT = _argument("fit", "path", "The folder of a saved fit.")
_SEED = Option("seed", int, "One seed gives one answer. Default: 1.")
_COORDS = Option("coords", "list", "The columns X,Y, where their names do not show it.")
_CRS = Option("crs", str, "A code such as EPSG:4326, or planar.")
_REPORT = Option("report", str, "Also write an HTML report to this file.")
_OF = Option("of", str, "surface for the latent field, or reading for a new observation with its error.")
_NO_REPORT = Option("no_report", bool, "Skip the pages.")
_PRESET = Option("preset", str, "paper: the paper's own choice for each setting that you leave out.")
_READING = [
    Option("boundaries", "path", "A file of polygons, for a table that has none."),
    Option("id", str, "The areas' identifiers; or COL=COL, the table's and the boundaries'."),
    Option("layer", str, "The layer of an archive, the sheet of a workbook, or a raster's variable or time."),
    Option("decimal", str, "The decimal mark: a point or a comma."),
    Option("encoding", str, "The text encoding, such as cp1250."),
    Option("coded", str, "For values such as <0.5, 1-4 or 250,000+: censor, drop, or bound."),
    Option("missing", "list", "Values that mean no data, such as -9999; NAME=VALUE for one column or band."),
    Option("date_order", str, "dmy or mdy, for dates such as 03/04/2021."),
]
_RESPONSE = Option("response", str, "The column to model. Give this or --formula.")
_FORMULA_HELP = 'In place of --response and --covariates, such as "y ~ s(x) + a*b + (1|g)".'
# It repeats everywhere, so that a second one is refused, and does not silently replace the first.
_FORMULA = Option("formula", str, _FORMULA_HELP, repeats=True)
_OTHER_COLUMNS = [
    Option("covariates", "list", "Columns A,B of numbers, dates or text."),
    Option("categorical", "list", "Covariates whose numbers are class codes."),
    _COORDS,
    _CRS,
    Option("moe", str, "A column of 90% margins of error."),
    Option("variance", str, "A column of error variances."),
    Option("transform", str, "log or logit."),
    Option("zeros", str, "half: under a transform, a zero counts as half the least other value."),
]
_COLUMNS = [_RESPONSE, _FORMULA, *_OTHER_COLUMNS]
_RASTERS = Option("rasters", "paths", "Rasters A.tif,B.nc whose bands are covariates. NAME=FILE names one.")
_GRID = [
    Option(
        "grid", float, "In place of a file: square cells of this side, in the CRS's unit; km for degrees."
    ),
    Option("within", "path", "With --grid: cover the polygons of this file, in place of the data's hull."),
    Option("max_distance", float, "With --grid: keep only the cells this near the data."),
]
_AVERAGE_SCALE = Option(
    "average_scale", str, "Under a transform: response averages the values; model, their transforms."
)
_FAMILIES = "normal, student, poisson, negbin, zip, zinb, binomial, betabinomial or tweedie"
_FAMILY_COLUMNS = [
    Option(
        "exposure", str, "For poisson, negbin, zip, zinb and tweedie: a column of people, time or effort."
    ),
    Option("trials", str, "For binomial and betabinomial: the number examined. A 0/1 response needs none."),
    Option("suppressed", str, "LOW-HIGH: what a cell such as Suppressed, * or ND stands for, such as 1-4."),
    Option("censored", str, "A column that marks values as bounds: <, left or 1; > or right."),
]
_FAMILY = [Option("family", str, f"{_FAMILIES}. Default: normal."), *_FAMILY_COLUMNS]
SAMPLING = [
    _SEED,
    Option("engine", str, "cmdstan, embedded, or auto: CmdStan where its threads pay."),
    Option("chains", int, "Default: 4."),
    Option("warmup", int, "Warm-up iterations in each chain. Default: 500."),
    Option(
        "draws",
        int,
        "Draws kept from each chain. Default: 1000; for ep, up to 4000 in all.",
    ),
    Option("threads_per_chain", int, "By default, cores go to chains first."),
    Option("adapt_delta", float, "Raise it against divergences. Default: 0.9."),
    Option(
        "extensions", int, "Reruns for a fit that has not converged. Default: 3; 0 if you set its length."
    ),
]
_SAMPLING = [
    Option("method", str, "nuts, or a fast approximation: ep (best for counts), or laplace."),
    *SAMPLING,
]
CLUSTERING = [
    Option("linkage", str, "ward, single, complete or average."),
    Option("lattice", int, "Average to this many cells a side before clustering; 0 for raw points."),
    Option("on", str, "Cluster the response, or its regression's residuals."),
    Option("min_cluster_size", int, "The fewest rows in a cluster."),
    Option("max_cluster_size", int, "The most rows in a cluster. For models, by default 250 to 1000."),
]
_LIKELIHOOD = Option("likelihood", str, "fast, or plain for the Stan program as its equations read.")
_ANISOTROPY = Option("anisotropy", str, "auto, none, or the long axis over the short and its bearing: 2@45.")
_POINT_MODELS = [
    _ANISOTROPY,
    Option(
        "neighbours", int, "For gp: the locations that each is conditioned on; 0 for the dense covariance."
    ),
    Option("scales", str, "For gp: 1; 2 to add a long-range covariance; or auto, where that fits better."),
    Option("clusters", str, "K; gap, elbow, aic, bic or cross-validation; or a column of your own clusters."),
    Option("cluster_method", str, "agglomerative or divisive."),
    *CLUSTERING,
    Option("shared", bool, "Give all clusters the same coefficients."),
    Option("simulator", str, "A covariate that is a simulator's output: report each cluster's bias."),
    Option("membership", str, "Of a new point in a cluster: soft, or the paper's nearest."),
    Option("smoothness", float, "0.5, 1.5 or 2.5: --covariance exponential, matern32 or matern52."),
    Option(
        "borrow", int, "In prediction, also condition on this many locations across a cluster's boundary."
    ),
    Option("orthogonalise", bool, "Take the covariates out of the basis."),
    Option("no_orthogonalise", bool, "Leave them in, under --preset paper."),
]
_BASIS = [
    _PRESET,
    Option("basis", "list", "auto, fine, paper, or knots a side: 4,10,15. Bradley: bisquare or wendland."),
    Option("prior", str, "On the basis coefficients: mi, givens or wishart. Point models: also independent."),
    Option("priors", "pairs", "Prior scales and bounds, such as sigma=2,range=5:300."),
    Option("rank", int, "Bradley: the number of basis functions."),
    Option("radius", str, "Bradley: radii follow the median distance between knots, or the least."),
    Option("point_variance", str, "Bradley: reml adds points' variation within their unit; none does not."),
    Option("units", "path", "Bradley: a file of the finest units."),
    Option("adjacency", str, "rook, the default of Bradley; or queen, that of BYM2."),
    Option("graph", "path", "Neighbours, by --id: a list of pairs, a matrix, or a GAL or INLA file."),
    _LIKELIHOOD,
]
_COVARIANCE = Option("covariance", str, "exponential, matern32 or matern52; for areas, also gaussian.")
_PLACE_EFFECTS = Option(
    "place_effects", bool, "For linear: give each location an unstructured (iid) random effect."
)
_MODELS = {"Point models": _POINT_MODELS, "Bases and priors": [*_BASIS, _COVARIANCE, _PLACE_EFFECTS]}
MODEL_OPTIONS = [option.name for group in _MODELS.values() for option in group]
_CRITERION = [
    Option("weights", str, "A column of the finest units, or a raster, of people to use in place of area."),
    Option("version", str, "The criterion from posterior draws, or from eigenvalues."),
    Option(
        "criterion",
        str,
        "Against a region's units: dcage, or dcage-equal. Against its points: cage.",
    ),
    _AVERAGE_SCALE,
]
_NAMES = (
    "cgp, cgp0, fr, fsa, gp, linear, block_gp, bym2, bradley, bradley_mi, bradley_givens or bradley_wishart"
)
_COMPARISON = [
    Option("models", "list", f"Some of {_NAMES}. By default, those that suit the data."),
    Option(
        "holdout", int, "Score on this many random rows, in whole locations. Default: a fifth, up to 500."
    ),
    Option("folds", int, "Score by cross-validation in this many folds."),
    Option("blocked", bool, "Make the folds of spatial blocks."),
    Option("stack", bool, "Also save the weighted mixture of the fits."),
    _NO_REPORT,
]

COMMANDS = {
    "demo": Command(
        "Compare six point models on the shipped turnout data.",
        {"Comparison": [*_COMPARISON, _LIKELIHOOD], "Sampling": _SAMPLING},
        "folder",
    ),
    "compare": Command(
        "Fit several models, score them on held-out rows, and write a report.",
        {
            "Data": [
                _DATA,
                _RESPONSE,
                Option("formula", str, f"{_FORMULA_HELP} Repeat it to compare several.", repeats=True),
                *_OTHER_COLUMNS,
                _RASTERS,
                Option("family", "list", f"{_FAMILIES}; or several, A,B. Default: normal.", repeats=True),
                *_FAMILY_COLUMNS,
                *_READING,
            ],
            "Comparison": [
                *_COMPARISON,
                Option("fold_by", str, "A column. The rows of each of its groups are held out together."),
                Option("skip", "list", "Combinations to leave out, by their labels, such as cgp-f2."),
                Option("test", "path", "Score on the rows of this file."),
                _AVERAGE_SCALE,
            ],
            **_MODELS,
            "Sampling": _SAMPLING,
        },
        "folder",
    ),
    "fit": Command(
        "Fit one model, and save it with its report.",
        {
            "Data": [_DATA, *_COLUMNS, _RASTERS, *_FAMILY, *_READING],
            "Model": [Option("model", str, f"One of {_NAMES}.", required=True), _NO_REPORT],
            **_MODELS,
            "Sampling": _SAMPLING,
        },
        "folder",
    ),
    "predict": Command(
        "Predict from a saved fit, at points, on polygons or on a raster.",
        {
            "Data": [
                _FIT,
                Option(
                    "new", "path", "The points, polygons or raster, with any covariates.", positional=True
                ),
                *_GRID,
                _RASTERS,
                Option(
                    "weights", str, "A raster of people, to average polygons by; with --by, also a column."
                ),
                Option(
                    "by", "list", "Columns A,B, or all: one result for each group of rows. Counts are summed."
                ),
                Option(
                    "kind", str, "Over a polygon or a group: the weighted average, or the weighted total."
                ),
                _AVERAGE_SCALE,
                _REPORT,
                _OF,
                Option("exceeds", float, "Add the probability of a value above this."),
                _COORDS,
                _CRS,
                *_READING,
            ]
        },
        "file",
    ),
    "export": Command(
        "Write a fit's Stan program and its data as JSON, for CmdStan alone.",
        {
            "Program": [
                _FIT,
                Option("likelihood", str, "plain for the program as its equations read, or fast."),
            ]
        },
        "folder",
    ),
    "cluster": Command(
        "Cluster a field by its finite differences.",
        {
            "Data": [
                _argument("data", "path", "A file of points or polygons."),
                Option("response", str, "The column to cluster."),
                Option("fit", "path", "Cluster this saved fit's posterior mean instead."),
                Option("formula", str, "In place of --response and --covariates.", repeats=True),
                *_OTHER_COLUMNS,
                *_READING,
            ],
            "Clustering": [
                Option("clusters", str, "K; or gap, elbow, aic, bic or cross-validation to choose it."),
                Option("method", str, "agglomerative or divisive."),
                *CLUSTERING,
                Option("draws", int, "With --fit: the posterior draws to cluster. Default: 50."),
                _SEED,
                _REPORT,
            ],
        },
        "file",
    ),
    "regionalize": Command(
        "Fit a model of areas, and find the regions that lose least.",
        {
            "Data": [_DATA, *_COLUMNS, _RASTERS, *_FAMILY, *_READING],
            "Regions": [
                Option(
                    "regions", str, "K, or a range LO:HI. By default a preliminary search picks the range."
                ),
                Option("choose", str, "Within a range: the curve's elbow, or the most regions."),
                Option("search", str, "direct, or the paper's two-stage."),
                Option("contiguous", bool, "Keep each region in one piece."),
                Option("floor", "pairs", "The least total of a column in each region, such as pop=50000."),
                Option("candidates", int, "The draws that the two-stage search clusters. Default: 10."),
                Option("sweep", "list", "Also fit at these ranks, such as 25,50,100, and plot them."),
                *_CRITERION,
                _NO_REPORT,
            ],
            "Model": [Option("model", str, "bradley or bym2. Default: bradley."), *_BASIS],
            "Sampling": _SAMPLING,
        },
        "folder",
    ),
    "cage": Command(
        "Measure the aggregation error of a geography that exists already.",
        {
            "Data": [
                _FIT,
                Option("by", str, "A column of the finest units, or a file of polygons.", required=True),
                _PRESET,
                *_CRITERION,
                _CRS,
                *_READING,
            ]
        },
        "file",
    ),
    "krige": Command(
        "Move averages or totals between points and polygons, with uncertainty.",
        {
            "Data": [
                _argument("source", "path", "The points or polygons that have values."),
                Option("target", "path", "The points, polygons or raster that need them.", positional=True),
                *_GRID,
                Option("kind", str, "average, or total for counts.", required=True),
                *_COLUMNS,
                _RASTERS,
                _AVERAGE_SCALE,
                Option(
                    "weights", str, "A column or a raster to use in place of area, such as housing units."
                ),
                _OF,
                Option("target_coords", "list", "The target's X,Y, if they differ from the source's."),
                Option("target_boundaries", "path", "The target's polygons, if it is a table without them."),
                Option("target_id", str, "The column that joins those, if it is not --id."),
                Option("target_crs", str, "The target's CRS, if it has none and it differs."),
                *_READING,
            ],
            "Kriging": [
                _PRESET,
                Option("method", str, "kriging, bayes, proportional or pycnophylactic."),
                _COVARIANCE,
                _ANISOTROPY,
                Option("sill", float, "With --scale, fixes the covariance."),
                Option("scale", float, "The a of exp(-d/a), in the CRS's unit; km for degrees."),
                Option("nugget", float, "Fixes the variance of an observation at a point."),
                Option("estimator", str, "reml, or the paper's equations."),
                Option("neighbours", int, "The sources in each adaptive neighbourhood; 0 for all."),
                Option("filter", bool, "Filter the margins' error out of totals, and keep only their sum."),
                Option("errors", str, "For totals: local errors grow with density; stationary ones do not."),
                _REPORT,
            ],
            "Sampling, for --method bayes": SAMPLING,
        },
        "file",
    ),
}
