"""Benchmarks. Run `python -m benchmarks FOLDER [NAME ...]`; docs/benchmarks.md has the method."""
