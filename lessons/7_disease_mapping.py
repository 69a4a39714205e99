# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # 7. Disease mapping with BYM2, against raw rates
#
# Scotland's 56 districts recorded lip cancer in men from 1975 to 1980. Each has its `observed` cases,
# and the number `expected` from its men's ages. Their ratio is the raw relative risk.

# %%
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import spatialzoo as sz

districts = gpd.read_file(sz.example("scotland_lip"))
districts["raw"] = districts["observed"] / districts["expected"]

# %% [markdown]
# ## Why raw rates mislead
#
# Even if every district had the same risk, the small ones would have the highest and the lowest
# ratios. The grey funnel holds 95% of what chance alone would give.

# %%
size = np.geomspace(1, 100, 200)
plt.fill_between(size, *np.array(stats.poisson.interval(0.95, size)) / size, color="0.88")
plt.semilogx(districts["expected"], districts["raw"], "o")
plt.gca().set(xlabel="Expected cases", ylabel="Observed / expected")
plt.show()

# %% [markdown]
# Many points lie outside it, so the risks do differ. But the extremes rest on few cases.
#
# ## The model
#
# $$\text{observed}_i \sim \text{Poisson}(\text{expected}_i\, e^{\eta_i}), \qquad
# \eta_i = \alpha + \beta x_i + \sigma\left(\sqrt{\rho / s}\,\phi_i + \sqrt{1 - \rho}\,\theta_i\right)$$
#
# Each $\phi_i$ is pulled towards its neighbours' mean, and each $\theta_i$ stands alone. So $\rho$ is
# the share of the variation that is spatial. Our $x$ is `aff`, the percentage who work outdoors in
# farming, fishing and forestry. The published graph links the islands to the mainland.

# %%
data = sz.Observations(districts, "observed", "aff", family="poisson", exposure="expected", id="id")
model = sz.BYM2(graph=sz.example("scotland_lip_edges"))
fit = model.fit(data, quiet=True)
fit

# %%
smoothed = fit.predict(districts, exceeds=1)
figure, axes = plt.subplots(1, 3, figsize=(11, 4.5), layout="constrained")
for ax, column, title in zip(axes, ("raw", "mean"), ("Raw ratio", "BYM2"), strict=False):
    smoothed.plot(column, ax=ax, vmin=0, vmax=6.5, legend=True).set_title(title)
smoothed.plot("exceedance", ax=axes[2], cmap="RdBu_r", legend=True).set_title("P(risk > 1)")
for ax in axes:
    ax.set_axis_off()
plt.show()

# %% [markdown]
# ## Who moves, and how far
#
# Each line runs from a district's raw ratio to its smoothed one. The small districts move most.

# %%
plt.vlines(smoothed["expected"], smoothed["raw"], smoothed["mean"], color="0.6")
plt.semilogx(smoothed["expected"], smoothed["raw"], "x", label="Raw")
plt.semilogx(smoothed["expected"], smoothed["mean"], "o", label="BYM2")
plt.gca().set(xlabel="Expected cases", ylabel="Relative risk")
plt.legend()
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. By what factor does the risk change with 10 more points of `aff`?
# 2. Is the smoothed map nearer the truth? Split each district's cases at random into two halves. Estimate
#    from one, and predict the other.
#
# ## Answers
#
# 1. Effects multiply under a log link. This compares districts; it does not show that outdoor work
#    raises a man's own risk.

# %%
np.exp(10 * fit.summary().loc["beta[aff]", ["mean", "lower", "upper"]]).round(2)

# %% [markdown]
# 2. The two halves of a Poisson count are independent, so this is a fair test. Compare the errors.

# %%
first = np.random.default_rng(1).binomial(districts["observed"], 0.5)
half = districts.assign(observed=first, expected=districts["expected"] / 2)
columns = {"family": "poisson", "exposure": "expected", "id": "id"}
predicted = model.fit(sz.Observations(half, "observed", "aff", **columns), quiet=True).predict(half)
other_half = (districts["observed"] - first) / half["expected"]
{
    name: round(float(np.sqrt(np.mean((risk - other_half) ** 2))), 2)
    for name, risk in (("Raw", first / half["expected"]), ("BYM2", predicted["mean"]))
}
