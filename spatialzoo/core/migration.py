"""Saved fits of earlier formats, brought up to today's on reading."""

from spatialzoo.io.store import Stored

_POINT_MODELS_OF_FORMAT_1 = ("cgp", "cgp0", "fr", "fsa")


def migrated(stored: Stored) -> Stored:
    if stored.format == 1 and stored.idata is not None:
        description = stored.description
        description["findings"] = []
        description["sampler"]["extensions"] = 0
        description["settings"]["priors"]["pooling"] = 0.0
        if description["model"] in ("cgp", "cgp0"):
            description["settings"]["membership"] = "nearest"
        if description["model"] in (*_POINT_MODELS_OF_FORMAT_1, "block_gp"):
            description["settings"]["anisotropy"] = "none"
        if description["model"] in _POINT_MODELS_OF_FORMAT_1:
            stored.idata["constant_data"].attrs["errors_ignored"] = 1
    return stored
