"""A zoo of Bayesian spatial models in Stan. The names in `__all__` are the public interface."""

from pathlib import Path as _Path

import lazy_loader

from spatialzoo.base.moved import keep_old_paths
from spatialzoo.base.version import version_of as _version_of

# At once, so that it describes the code that was imported, even if a checkout moves on during a session.
__version__ = _version_of(_Path(__file__).parent)

# Names are imported on first use, so that `spatialzoo --help` loads no numerical library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
keep_old_paths()
