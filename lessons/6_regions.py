# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # 6. CAGE, regions, and what the three priors do
#
# Survey estimates for small areas are noisy, so agencies merge areas. Every merger hides the
# differences inside it. Bradley, Wikle and Holan (2017) measure that loss with CAGE, the criterion
# for spatial aggregation error, and choose the regions that lose least.
#
# Our data are poverty rates in New York's neighbourhoods, with their margins of error.

# %%
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import spatialzoo as sz

areas = gpd.read_file(sz.example("nyc_neighborhoods")).query("pop > 1000 and below_poverty > 0")
areas["rate"] = areas["below_poverty"] / areas["poverty_universe"]
areas["moe"] = areas["below_poverty_moe"] / areas["poverty_universe"]  # Ignores the denominator's error.
areas["borough"] = areas["id"].str[:2]
data = sz.Observations(areas, "rate", moe="moe", transform="logit")
fit = sz.Bradley(prior="mi", rank=30).fit(data, quiet=True)
fit

# %%
fit.plot()

# %% [markdown]
# ## What an existing geography loses
#
# A region's discrete CAGE, or DCAGE, is the variance of the true rate among its neighbourhoods,
# here on the logit scale. A region of one neighbourhood loses nothing.
#
# A region's rate is its poor over its people, so neighbourhoods are weighted by the rate's
# denominator. By area, a park would count for more than the tower blocks beside it.

# %%
people = "poverty_universe"
boroughs = sz.cage(fit, "borough", weights=people)
sums = areas.groupby("borough")[["below_poverty", people]].sum()
boroughs[["region", "mean", "cage", "units"]].assign(
    from_counts=(sums["below_poverty"] / sums[people]).to_numpy(), by_area=sz.cage(fit, "borough")["mean"]
).round(3)

# %% [markdown]
# ## Regions that lose least

# %%
regions = sz.regionalize(fit, range(5, 31), contiguous=True, weights=people, quiet=True)
regions.plot()

# %%
{
    "Five boroughs": round(float(np.average(boroughs["cage"], weights=boroughs["weight"])), 3),
    "Five chosen regions": round(float(regions.curve["cage_weighted"].iloc[0]), 3),
}

# %% [markdown]
# ## The three priors
#
# The smooth part of the field is a sum of basis functions, whose coefficients have covariance Q.
#
# - **MI** fixes the shape of Q from the map's adjacency, so broad patterns are likelier than fine ones.
# - **Givens** keeps MI's eigenvalues, and lets the data turn its eigenvectors.
# - **Inverse Wishart** favours no direction.
#
# Each column shows two data sets from one prior, with the fine-scale term turned down.

# %%
figure, axes = plt.subplots(2, 3, figsize=(10, 6), layout="constrained")
models = {prior: sz.Bradley(prior=prior, rank=30) for prior in ("mi", "givens", "wishart")}
for column, (prior, model) in zip(axes.T, models.items(), strict=True):
    smooth = sz.Bradley(prior=prior, rank=30, priors=sz.Priors(sigma=0.01)).simulate(data, draws=2)
    for ax, rate in zip(column, smooth["response"].values, strict=True):
        areas.assign(rank=pd.Series(rate).rank().to_numpy()).plot("rank", ax=ax)
        ax.set_title(f"{model.prior}: low (dark) to high (light)", fontsize=10)
        ax.set_axis_off()
plt.show()

# %% [markdown]
# After the data, see whether the choice matters. Read each fit's status first: the Givens
# posterior can have several modes.

# %%
sz.compare(models, data, holdout=40, quiet=True)

# %% [markdown]
# ## Exercises
#
# 1. The paper ranks partitions by the plain mean of DCAGE over regions. Find a useless partition
#    into as many regions with a better plain mean than ours.
# 2. Ask for 20 regions with at least 250,000 people in each. What does the floor cost?
#
# ## Answers
#
# 1. Lump most neighbourhoods together, and leave the rest alone. Each of those is a zero in the mean.
#    Weighting by people exposes the trick, which is why the direct search does so.

# %%
lumped = sz.cage(fit, np.minimum(np.arange(len(areas)), len(regions.regions) - 1), weights=people)
pd.DataFrame(
    {
        "Lumped": [lumped["cage"].mean(), np.average(lumped["cage"], weights=lumped["weight"])],
        "Chosen": [regions.cage_mean, regions.cage_weighted],
    },
    index=["Plain mean", "Weighted by people"],
).round(3)

# %% [markdown]
# 2. Small and unusual locations can no longer stand alone, so more is hidden.

# %%
[
    sz.regionalize(fit, 20, contiguous=True, weights=people, floor=floor, quiet=True)
    for floor in (None, ("pop", 250_000))
]
