# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # 1. A Gaussian process in Stan, from the dense likelihood to the tables
#
# Counties that lie close together vote alike. A Gaussian process says how alike: the data are one
# draw from a multivariate normal whose covariance falls with distance,
#
# $$y \sim N(\alpha,\ \sigma^2 R(d_0) + \tau^2 I), \qquad R_{ij} = 0.05^{\,d_{ij} / d_0}.$$
#
# The range $d_0$ is the distance at which the correlation is 0.05. The nugget $\tau$ is what each
# county has to itself. You will compute this likelihood in two ways, and fit it with both.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

import spatialzoo as sz

counties = pd.read_csv(sz.example("turnout")).sample(100, random_state=1)
data = sz.Observations(counties, "pc_turnout")
y, distance = data.y - data.y.mean(), cdist(data.xy, data.xy)

# %% [markdown]
# ## What the range does
#
# Here is one draw of the process along a line, for each of three ranges.

# %%
line, noise = np.linspace(0, 3000, 300)[:, None], np.random.default_rng(1).normal(size=300)
for d0 in (100, 1000, 10_000):
    plt.plot(line, np.linalg.cholesky(0.05 ** (cdist(line, line) / d0)) @ noise, label=f"{d0:,} km")
plt.gca().set(xlabel="Position (km)", ylabel="Value")
plt.legend(title="Range")
plt.show()

# %% [markdown]
# ## The dense likelihood
#
# Each evaluation factorises an $n \times n$ matrix, at a cost that grows as $n^3$. Stan needs tens
# of thousands of evaluations.


# %%
def dense(sigma, d0, tau):
    covariance = sigma**2 * 0.05 ** (distance / d0) + tau**2 * np.eye(len(y))
    return stats.multivariate_normal.logpdf(y, cov=covariance)


dense(sigma=0.1, d0=1500, tau=0.05)

# %% [markdown]
# ## The tables
#
# Write the covariance as $\sigma^2 (R + \kappa I)$, with $\kappa = \tau^2 / \sigma^2$. The data then
# enter through two numbers only: $\log\det(R + \kappa I)$ and $y^\top (R + \kappa I)^{-1} y$. Both
# change smoothly with $\log d_0$, so a few exact values pin down the whole curve.


# %%
def two_numbers(log_d0, kappa=0.25):
    matrix = 0.05 ** (distance / np.exp(log_d0)) + kappa * np.eye(len(y))
    return np.linalg.slogdet(matrix)[1], y @ np.linalg.solve(matrix, y)


def interpolated(sigma, d0, nodes=8):
    at = np.log(500) + np.log(10) * np.polynomial.chebyshev.chebpts1(nodes)  # 50 to 5,000 km
    table = np.array([two_numbers(u) for u in at])
    log_det, form = (np.polynomial.Chebyshev.fit(at, column, nodes - 1)(np.log(d0)) for column in table.T)
    return -0.5 * (len(y) * np.log(2 * np.pi * sigma**2) + log_det + form / sigma**2)


ranges = np.geomspace(50, 5000, 30)
exact = np.array([dense(0.1, d0, 0.05) for d0 in ranges])
plt.semilogx(ranges, exact, "o", label="Dense")
plt.semilogx(ranges, interpolated(0.1, ranges), label="From 8 nodes")
plt.gca().set(xlabel="Range (km)", ylabel="Log-likelihood")
plt.legend()
plt.show()

# %% [markdown]
# ## The same in Stan, line by line
#
# `stan/gp.stan` is this model as a plain program. Stan sees a standardised response, so `sigma` and
# `tau` are in its standard deviations. The helper below prints one piece of the program at a time.

# %%
program = sz.GP().stan_source(includes=True)


def show(first, last):
    start = program.index(first)
    print(program[start : program.index(last, start + 1)].rstrip())


show("parameters {", "model {")

# %% [markdown]
# These are the unknowns.
#
# - `beta` holds the intercept $\alpha$, and then any slopes.
# - `sigma` is $\sigma$. Its lower bound is 0, unless the rows come with known errors.
# - `tau` is $\tau$, kept within wide multiples of $\sigma$ so that the covariance can be factorised.
# - `d0` is the range. It has bounds and no other prior, which makes it uniform.

# %%
show("model {", "\n}")

# %% [markdown]
# The model block adds up the log posterior.
#
# - `mu = X * beta` is each row's mean. The first column of `X` is all ones.
# - The three `~` lines are the priors. A normal on a positive parameter is a half-normal.
# - `target +=` adds the likelihood. `reduce_sum` only shares that work among threads: it calls
#   `sets_lpmf` on slices of the numbers 1 to `K`, and sums the results.

# %%
show("  real sets_lpmf", "\n}")

# %% [markdown]
# Each set is a run of rows, from `a` to `b`. With our 100 counties there is one set, which holds them
# all. Then `g` is 0, and the `if` does nothing.
#
# With thousands of rows there is a set for each location: its nearest earlier ones from `a` to `g`, and
# then itself. The joint density less the neighbours' is that of the location given its neighbours.
# The product of those is Vecchia's approximation.

# %%
show("// The Matérn", "  real sets_lpmf")

# %% [markdown]
# Here is the equation from the top of the page.
#
# - `matern` is $\sigma^2 R$. Ours is the first branch, and 2.9957 is $-\log 0.05$.
# - `add_diag` adds $\tau^2 I$, and any known variances `V`.
# - `cholesky_decompose` is the step that costs $n^3$, and the last line is SciPy's `logpdf`.

# %%
show("data {", "parameters {")

# %% [markdown]
# Python fills in the data: the rows, the sets, and the priors' scales. `transformed data` runs once,
# and lines the locations up with the sets.
#
# `likelihood="plain"` runs this program. The default is a fast form that reads tables like ours, over
# $\kappa$ too.

# %%
fits = {form: sz.GP(likelihood=form).fit(data, quiet=True) for form in ("fast", "plain")}
print({name: f"{fit.seconds:.0f} s" for name, fit in fits.items()})
pd.concat({name: fit.summary() for name, fit in fits.items()}, axis=1).round(3)

# %% [markdown]
# The two posteriors differ by Monte Carlo error alone. Every fast fit also checks itself
# against the dense likelihood, and shows the error.

# %%
fits["fast"]

# %%
fits["fast"].plot()

# %% [markdown]
# ## Exercises
#
# 1. How many nodes keep the table's error under 0.05 at all these ranges?
# 2. Plot the posterior draws of $\sigma$ against those of the range. What do you see, and why?
#
# ## Answers
#
# 1. The error falls geometrically with the number of nodes. Read the answer from this list.

# %%
{nodes: round(float(np.abs(interpolated(0.1, ranges, nodes) - exact).max()), 4) for nodes in range(4, 15, 2)}

# %% [markdown]
# 2. They tend to rise together. Near neighbours tell us about $\sigma^2 / d_0$, and little about
#    either alone. With thousands of rows this loose cloud narrows to a ridge.
#    That is why the fast program samples how far $\sigma$ lies off that ridge.

# %%
posterior = fits["fast"].idata["posterior"]
plt.plot(posterior["range"].values.ravel(), posterior["sigma"].values.ravel(), ".", alpha=0.2)
plt.gca().set(xlabel="Range (km)", ylabel="σ (turnout)")
plt.show()
