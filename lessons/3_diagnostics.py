# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # 3. Reading diagnostics: a fit that fails, and its repair
#
# Stan always returns draws. Whether they come from the posterior is a separate question, and three
# figures answer it.
#
# | Figure | Asks | Should be |
# |---|---|---|
# | R-hat | Do the chains agree? | 1.01 or less |
# | Bulk ESS | How many independent draws are they worth? | 400 or more |
# | Divergences | Did the sampler meet a shape that it could not follow? | 0 |
#
# ## Too much model for the data
#
# We take 80 counties, cut them into 16 clusters, and make every prior vague. To save time we also
# shorten the run and lower `adapt_delta`. Each of these choices is a common one.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import spatialzoo as sz

counties = pd.read_csv(sz.example("turnout")).sample(80, random_state=1)
data = sz.Observations(counties, "pc_turnout", ["pc_college", "pc_homeownership", "pc_income"])
vague = sz.Priors(coefficients=100, spread=100, sigma=100, tau=100)
overgrown = sz.CGP0(clusters=sz.Clustering(16, min_size=2), priors=vague)
failed = overgrown.fit(data, warmup=100, draws=200, adapt_delta=0.6, quiet=True)
failed

# %% [markdown]
# The table of parameters looks like any other. Only the warnings say that it cannot be trusted.
# See which variables are at fault, and watch the chains of one of them.

# %%
pd.DataFrame(failed.diagnostics.variables).T.round(2)


# %%
def traces(fit):
    sigma = fit.idata["posterior"]["sigma"]
    worst = sigma.isel(cluster=int(sigma.mean("draw").std("chain").argmax("cluster")))
    plt.semilogy(worst.values.T, linewidth=0.7)
    plt.gca().set(xlabel="Draw", ylabel="σ of one cluster (turnout)", title=fit.diagnostics.status)
    plt.show()


traces(failed)

# %% [markdown]
# ## Ask the prior first
#
# Turnout is a share, between 0 and 1. These are the data that each prior expects to see.

# %%
modest = sz.CGP0(clusters=2)
figure, axes = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
for ax, name, model in zip(axes, ("Vague priors", "Default priors"), (overgrown, modest), strict=True):
    ax.hist(model.simulate(data, draws=100)["response"].values.ravel(), bins=60)
    ax.set(title=name, xlabel="Simulated turnout", ylabel="Count")
plt.show()

# %% [markdown]
# The vague priors expect a turnout of thousands of percent. A cluster of a few counties, with four
# coefficients and three covariance parameters, cannot overrule them.
#
# ## The repair
#
# Give each cluster enough rows, use priors on the scale of the data, and let warm-up finish.

# %%
repaired = modest.fit(data, adapt_delta=0.99, quiet=True)
repaired

# %%
traces(repaired)

# %% [markdown]
# ## Exercises
#
# 1. Would a longer run have been enough? Refit the first model with `draws=1000` and nothing else
#    changed.
# 2. The repaired fit converged. Does that make it a good model?
#
# ## Answers
#
# 1. It raises the ESS, and R-hat falls to about its limit, on one side or the other by chance. But
#    the priors are as absurd as before. More draws never cure divergences either: each has the same
#    chance to diverge.

# %%
overgrown.fit(data, warmup=100, draws=1000, adapt_delta=0.6, quiet=True).diagnostics.warnings

# %% [markdown]
# 2. No: it means that the computation is right. To test the model, predict each county from the
#    others. About 95% of them should fall inside their 95% intervals.

# %%
sz.loo(repaired).pointwise["pit"].between(0.025, 0.975).mean()
