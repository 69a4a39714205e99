# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # 4. Comparing models: when LOO and blocked cross-validation disagree
#
# "Which model predicts best?" has no answer until you say where it must predict.
#
# - **Leave-one-out (LOO)** hides one county. Its neighbours remain, so this tests interpolation.
# - **Blocked folds** hide whole regions, so they test prediction into large gaps.
#
# We compare many small clusters (cGP₀) with one smooth field and one shared process (FSA). The
# Laplace approximation keeps the ten fits quick, and the results say that they are approximate.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import spatialzoo as sz

counties = pd.read_csv(sz.example("turnout")).sample(1200, random_state=1)
data = sz.Observations(counties, "pc_turnout")
models = {"cgp0": sz.CGP0(clusters=15), "fsa": sz.FSA()}
blocked = sz.compare(models, data, folds=4, blocked=True, stack=True, method="laplace", quiet=True)
blocked

# %%
blocked.plot()

# %% [markdown]
# The two panels point in opposite directions, for two reasons.
#
# First, the clusters were drawn from the response. When LOO hides a county, that county has already
# helped to draw the boundary around itself. The folds make new clusters from each training set, so
# nothing leaks.
#
# Second, a location deep in a gap takes its mean from the nearest clusters, which may be small and odd
# ones. See where each model loses.

# %%
crps = pd.DataFrame({name: rows["crps"] for name, rows in blocked.predictions.items()}).sort_index()
points = plt.scatter(*data.xy.T, c=crps["cgp0"] - crps["fsa"], s=12, cmap="PuOr_r", vmin=-0.08, vmax=0.08)
plt.colorbar(points, label="CRPS of cGP₀ minus FSA's", shrink=0.6)
plt.gca().set(xlabel="East (km)", ylabel="North (km)", aspect="equal")
plt.show()

# %% [markdown]
# The errors come in patches. Rows in one block are not independent, so the standard errors above
# count blocks, not rows.
#
# ## You need not choose
#
# Stacking mixes the models' predictions. Its weights depend on the question too.

# %%
weights = {"From blocked folds": blocked.stack.weights, "From LOO": sz.stack(blocked.fits).weights}
pd.DataFrame(weights).round(2)

# %% [markdown]
# ## Exercises
#
# 1. Separate the two reasons: run random folds, which interpolate as LOO does but do not leak.
# 2. A cloud hides a third of a satellite image. Which check should choose the model that fills it?
#
# ## Answers
#
# 1. Under LOO, cGP₀ leads by several standard errors. In the first panel its lead is within two, so
#    the models cannot be told apart. Much of that lead was the leak.

# %%
sz.compare(models, data, folds=4, method="laplace", quiet=True).plot()

# %% [markdown]
# 2. Blocked folds, with blocks about the size of the cloud. Make the test look like the task.
