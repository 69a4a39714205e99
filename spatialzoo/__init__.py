"""A zoo of Bayesian spatial models in Stan. The names in `__all__` are the public interface."""

import lazy_loader

from spatialzoo.base.moved import keep_old_paths

__version__ = "0.1.0"

# Names are imported on first use, so that `spatialzoo --help` loads no numerical library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
keep_old_paths()
