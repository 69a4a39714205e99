# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # 2. Nonstationarity, and finding clusters
#
# A stationary process has one mean, one variance and one range everywhere. Over a continent that is
# hard to believe. Heaton, Christensen and Terres (2017) cut the map where the field changes
# fastest, and give each piece a process of its own.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import spatialzoo as sz

data = sz.Observations(sz.example("turnout"), "pc_turnout", ["pc_college", "pc_homeownership"])

# %% [markdown]
# ## Is turnout stationary?
#
# Map how much each county's 15 nearest neighbours differ among themselves. Under stationarity, and
# with counties of one size, this map would be flat but for noise.

# %%
roughness = data.y[KDTree(data.xy).query(data.xy, 15)[1]].std(axis=1)
plt.colorbar(plt.scatter(*data.xy.T, c=roughness, s=6), label="Local sd of turnout", shrink=0.6)
plt.gca().set(xlabel="East (km)", ylabel="North (km)", aspect="equal")
plt.show()

# %% [markdown]
# ## Finite differences
#
# For two neighbouring locations, $|y_i - y_j| / d_{ij}$ estimates the slope between them. The
# algorithm averages the counties to a lattice, and then merges neighbours, gentlest slope first.
# Only neighbours merge, so each cluster is in one piece. K is where more clusters stop helping.

# %%
partition = sz.cluster(data, "elbow")
partition

# %%
partition.plot()

# %% [markdown]
# ## A process in each cluster
#
# cGP₀ gives each cluster its own slopes, variance, range and nugget. The elbow is a blunt one, and
# smaller clusters are quicker to fit, so we ask for 8.

# %%
fit = sz.CGP0(clusters=8).fit(data, quiet=True)
fit.summary().filter(regex="tau|pc_college", axis=0).round(3)

# %%
fit.plot()

# %% [markdown]
# Look at the last map: the model is surer in some regions than in others. One stationary process
# would give almost the same sd everywhere.
#
# ## How sure are the boundaries?
#
# A partition is an estimate too. Cluster many posterior draws of the latent field, and count how often
# a boundary parts each pair of neighbours.

# %%
sz.cluster(fit, 8, draws=30).plot()

# %% [markdown]
# ## Exercises
#
# 1. Make 8 clusters with each linkage, and compare their sizes. Which would you fit a model to?
# 2. Shuffle the response, so that no regions exist. Does the algorithm still find 8 clusters? What
#    does the gap statistic say?
#
# ## Answers
#
# 1. Ward's. The others tend to cut off a few odd cells and leave one huge cluster, which is slow
#    to fit and no less stationary than the whole map.

# %%
pd.DataFrame(
    {
        linkage: np.sort(sz.cluster(data, sz.Clustering(8, linkage=linkage)).sizes)
        for linkage in ("ward", "single", "complete", "average")
    }
)

# %% [markdown]
# 2. It always returns as many clusters as you ask for, so a map of clusters is no evidence that
#    regions exist. The gap statistic compares with noise, and asks for very few.

# %%
counties = pd.read_csv(sz.example("turnout"))
counties["shuffled"] = np.random.default_rng(1).permutation(counties["pc_turnout"])
noise = sz.Observations(counties, "shuffled")
sz.cluster(noise, 8), sz.cluster(noise, "gap")
