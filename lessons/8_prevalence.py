# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # 8. Prevalence from a survey, to an exceedance map
#
# Ivermectin, given to whole villages against river blindness, can harm people who carry the eyeworm
# *Loa loa*. So programmes take precautions where its prevalence is above 20% (Diggle et al. 2007). We
# have surveys of 197 villages, and need an answer for all the others.

# %%
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import spatialzoo as sz

villages = pd.read_csv(sz.example("loaloa"))
villages["share"] = villages["infected"] / villages["examined"]

# %% [markdown]
# ## The model
#
# $$\text{infected}_i \sim \text{Binomial}(\text{examined}_i,\ p_i), \qquad
# \text{logit}\ p_i = \alpha + w(s_i) + \epsilon_i$$
#
# The Gaussian process $w$ is what nearby villages share, and $\epsilon$ is each one's own `nugget`. The
# binomial knows that 0 of 30 says less than 0 of 300, which a normal model of the shares would not.

# %%
data = sz.Observations(villages, "infected", family="binomial", trials="examined")
fit = sz.GP().fit(data, quiet=True)
fit

# %% [markdown]
# ## From the villages to a map
#
# `grid=8` predicts on cells of 8 km. The result is an xarray Dataset; `out="loa.tif"` would write it
# for a GIS.

# %%
cells = fit.predict(grid=8, exceeds=0.2, quiet=True)
figure, axes = plt.subplots(3, 1, figsize=(8, 9), layout="constrained")
panels = {
    "mean": ("Prevalence", "viridis"),
    "sd": ("Its sd", "magma_r"),
    "exceedance": ("P(over 20%)", "RdBu_r"),
}
for ax, (band, (title, colours)) in zip(axes, panels.items(), strict=True):
    cells[band].plot(ax=ax, cmap=colours)
    ax.plot(*data.xy.T, "k.", markersize=3)
    ax.set(title=title, aspect="equal", xlabel="East (km)", ylabel="North (km)")
plt.show()

# %% [markdown]
# The last map is the one to act on. Near the villages its colours are strong. Between them it is pale:
# the survey cannot tell, and that is where to survey next.
#
# The mean alone hides this. Cells with the same mean can have different chances, since their sds differ.

# %%
plt.plot(cells["mean"].values.ravel(), cells["exceedance"].values.ravel(), ".", alpha=0.3)
plt.axvline(0.2, color="0.5")
plt.gca().set(xlabel="Mean prevalence", ylabel="P(over 20%)")
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. What share of the map is surely above 20%, surely below, and undecided? Take 90% as sure.
# 2. Predict the average prevalence of the square from 11° to 12° east and 4° to 5° north. Why is its
#    interval narrower than those of its cells?
#
# ## Answers
#
# 1. Much of it is undecided.

# %%
chance = cells["exceedance"].to_series().dropna()
pd.cut(chance, [-1, 0.1, 0.9, 1], labels=["Below", "Undecided", "Above"]).value_counts(normalize=True).round(
    2
)

# %% [markdown]
# 2. Each posterior draw is averaged over the square first, and the cells' errors partly cancel.
#    Averaging the cells' bounds would assume that they never do. For a real district, pass a raster of
#    its people as `weights`.

# %%
square = gpd.GeoSeries.from_wkt(["POLYGON ((11 4, 12 4, 12 5, 11 5, 11 4))"], crs="EPSG:4326").to_frame(
    "geometry"
)
lon, lat = np.meshgrid(np.linspace(11.05, 11.95, 10), np.linspace(4.05, 4.95, 10))
within = fit.predict(pd.DataFrame({"lon": lon.ravel(), "lat": lat.ravel()}), quiet=True)
columns = ["mean", "lower", "upper"]
pd.DataFrame(
    {
        "The square": fit.predict(square, quiet=True)[columns].iloc[0],
        "Its cells' average": within[columns].mean(),
    }
).round(3)
