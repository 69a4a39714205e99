# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # 9. An anisotropic field
#
# So far, correlation has depended on distance alone. Many fields stay alike for longer in one
# direction. That is anisotropy: the locations that are equally like you lie on an ellipse.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist, pdist

import spatialzoo as sz

counties = pd.read_csv(sz.example("turnout"))
xy = sz.Observations(counties, "pc_turnout").xy  # In km.

# %% [markdown]
# ## One that we make
#
# Turn the plane, squeeze one axis and stretch the other. An isotropic process in these transformed
# coordinates is anisotropic in ours. This one's range is four times as long along a bearing of 60°,
# clockwise from north.


# %%
def squeezed(xy, ratio, bearing):
    angle = np.radians(bearing)
    along, across = xy @ [np.sin(angle), np.cos(angle)], xy @ [np.cos(angle), -np.sin(angle)]
    return np.column_stack([along / np.sqrt(ratio), across * np.sqrt(ratio)])


rng, transformed = np.random.default_rng(1), squeezed(xy, 4, 60)
field = np.linalg.cholesky(0.05 ** (cdist(transformed, transformed) / 800)) @ rng.normal(size=len(xy))
made = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": field + rng.normal(0, 0.1, len(xy))})
plt.colorbar(plt.scatter(*xy.T, c=made["z"], s=9), shrink=0.6)
plt.gca().set(aspect="equal", xlabel="East (km)", ylabel="North (km)")
plt.show()

# %% [markdown]
# ## Seeing it
#
# A variogram is half the mean squared difference between pairs, by their distance. Take the pairs in
# one direction at a time, and the curve rises most slowly along the direction of longest range.


# %%
def variograms(values, bearings):
    first, second = np.triu_indices(len(xy), 1)
    east, north = (xy[first] - xy[second]).T
    pairs = pd.DataFrame({"km": pdist(xy) // 50 * 50 + 25, "half": pdist(values[:, None], "sqeuclidean") / 2})
    for bearing in bearings:
        aside = np.abs((np.degrees(np.arctan2(east, north)) - bearing + 90) % 180 - 90)
        curve = pairs[(aside < 15) & (pairs["km"] < 700)].groupby("km")["half"].mean()
        plt.plot(curve, "o-", label=f"{bearing:.0f}°")
    plt.gca().set(xlabel="Distance (km)", ylabel="Semivariance", ylim=(0, None))
    plt.legend(title="Bearing")
    plt.show()


variograms(made["z"].to_numpy(), (60, 150))

# %% [markdown]
# ## Using it
#
# By default a model estimates the anisotropy from its training rows, and keeps it only if the likelihood
# gains enough. Here it has 600 counties to learn from, and is scored on the rest.

# %%
shuffled = made.sample(frac=1, random_state=1)
train, test = (sz.Observations(rows, "z") for rows in (shuffled[:600], shuffled[600:]))
models = {"auto": sz.GP(), "none": sz.GP(anisotropy="none")}
comparison = sz.compare(models, train, test=test, quiet=True)
print(comparison.fits["auto"].anisotropy)
comparison.scores[["model", "rmse", "crps", "coverage", "status"]].round(3)

# %% [markdown]
# The anisotropy is a plug-in estimate: the intervals leave out its uncertainty.
#
# ## Exercises
#
# 1. What does a wrong anisotropy cost? State one at right angles to the truth.
# 2. Is real turnout anisotropic? If so, would the bearing be the same across the country?
#
# ## Answers
#
# 1. More than having none.

# %%
sz.compare({"wrong": sz.GP(anisotropy="4@150")}, train, test=test, quiet=True).scores[["rmse", "crps"]].round(
    3
)

# %% [markdown]
# 2. The fit keeps none, which prints as `1@0`, and the two curves are close. But one ellipse serves the
#    whole map, so a bearing that turns from region to region would be averaged away.

# %%
fit = sz.GP().fit(sz.Observations(counties, "pc_turnout"), quiet=True)
print(fit.anisotropy)
variograms(counties["pc_turnout"].to_numpy(), (0, 90))
