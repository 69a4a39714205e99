"""Nested expectation propagation (EP): INLA's outer loop, with EP within it (Cseke and Heskes 2011).

Given the hyperparameters, each row's likelihood is replaced by a normal factor, its site. The model is then
linear, and its posterior and evidence are exact. A node is a value of the hyperparameters at which that
is done. docs/ep.md describes the whole method.
"""
