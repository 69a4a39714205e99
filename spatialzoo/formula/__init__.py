"""Model formulas, such as `y ~ s(depth) + sex*age + (1|village)`. They are parsed, and never run."""
