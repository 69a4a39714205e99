# The public interface. __init__.py imports each name from here on first use.
from .base.errors import FitError as FitError
from .base.errors import FitWarning as FitWarning
from .base.errors import InputError as InputError
from .base.resources import example as example
from .engines.protocol import Sampler as Sampler
from .evaluate.clusters import cluster as cluster
from .evaluate.compare import compare as compare
from .evaluate.loo import loo as loo
from .evaluate.simulator import simulator_bias as simulator_bias
from .evaluate.stacking import stack as stack
from .io.table import Reading as Reading
from .kriging.krige import krige as krige
from .model.priors import Priors as Priors
from .models.block_gp import BlockGP as BlockGP
from .models.bradley import Bradley as Bradley
from .models.bym2 import BYM2 as BYM2
from .models.cgp import CGP as CGP
from .models.cgp0 import CGP0 as CGP0
from .models.fr import FR as FR
from .models.fsa import FSA as FSA
from .models.gp import GP as GP
from .models.linear import Linear as Linear
from .observations import Observations as Observations
from .partition.clustering import Clustering as Clustering
from .partition.estimator import FiniteDifferenceClustering as FiniteDifferenceClustering
from .posterior.fit import Fit as Fit
from .regions.eigen import eigenfunctions as eigenfunctions
from .regions.geography import cage as cage
from .regions.regionalize import regionalize as regionalize
from .regions.regionalize import sweep_rank as sweep_rank
from .report.pages import write_report as write_report
from .zoo import load as load

__version__: str
