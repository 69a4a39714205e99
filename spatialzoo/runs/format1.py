"""The defaults of run-file format 1, which a file of that format keeps."""

from dataclasses import dataclass, replace
from typing import Any

from spatialzoo.engines.protocol import Sampler

PRIORS: dict[str, Any] = {"pooling": 0.0}
MODELS: dict[str, Any] = {
    "membership": "nearest",
    "anisotropy": "none",
    "max_cluster_size": 1000,
    "borrow": 0,
}
POINT_MODELS = ("cgp", "cgp0", "fr", "fsa")


@dataclass(frozen=True)
class FormatOneSampler(Sampler):
    """No fit ran again, and small clustered ones ran twice as long."""

    def settled(self, model: str = "", rows: int = 0) -> Sampler:
        is_long = model in ("cgp", "cgp0") and rows < 5000 and self.method == "nuts"
        usual = Sampler(**vars(self))
        return replace(
            usual, draws=self.draws or (2000 if is_long else 1000), extensions=self.extensions or 0
        )
