"""The defaults of run-file formats 1 and 2, which a file of those formats keeps."""

from dataclasses import replace

from spatialzoo.runs.options import COMMANDS
from spatialzoo.runs.settings import Settings


def with_its_defaults(settings: Settings) -> Settings:
    """Under a transform, polygons were averaged on the model's scale. Weighted regions were not."""
    if settings.format > 2 or not settings["transform"]:
        return settings
    if "average_scale" not in COMMANDS[settings.command].options:
        return settings
    if settings.command == "regionalize" and settings["weights"]:
        return settings
    return replace(settings, values={"average_scale": "model"} | settings.values)
