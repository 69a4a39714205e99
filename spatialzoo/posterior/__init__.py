"""A fitted model: the one way from its draws to an answer, stacks of fits, and storage."""
