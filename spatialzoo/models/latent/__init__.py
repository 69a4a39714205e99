"""The forms that the zoo's models take under other families than the normal, and under censoring."""
