# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # 5. Change of support, and the ecological fallacy
#
# The *support* of a value is the ground that it describes: a point, a tract, a county. We have
# eight counties of upstate New York, and their 281 tracts. Pretend that only the counties'
# populations are known, and estimate the tracts'.

# %%
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import spatialzoo as sz

counties, tracts = (gpd.read_file(sz.example(f"ny8_{name}")) for name in ("counties", "tracts"))
source = sz.Observations(counties, "POP8")
kriged = sz.krige(source, tracts, kind="total", quiet=True)
kriged

# %%
kriged.plot()

# %% [markdown]
# Kriging (Gotway and Young 2007) treats each county's density as the average of a smooth field.
# The tracts add up to their county exactly, and each has an error bar. Now check against the truth.

# %%
plt.loglog(tracts["POP8"], kriged["mean"].clip(lower=1), ".")
plt.axline((1, 1), (10, 10), color="grey")
plt.gca().set(xlabel="True population", ylabel="Estimate from the counties")
plt.show()

# %% [markdown]
# This is poor, and no method could do much better. A city tract is tiny and crowded, and eight
# totals cannot say where the cities are. What helps is information on the fine scale. Tracts are
# drawn to hold similar numbers of people, so "one tract" is a better weight than area.

# %%
tracts["one"] = 1
results = {
    "Proportional to area": sz.krige(source, tracts, "total", method="proportional"),
    "Kriging": kriged,
    "Kriging, with weights": sz.krige(source, tracts, "total", weights="one", quiet=True),
}
pd.Series({name: np.sqrt(np.mean((x["mean"] - tracts["POP8"]) ** 2)) for name, x in results.items()}).round()

# %% [markdown]
# ## The ecological fallacy
#
# A relation between areas need not hold within them. Do older people live nearer to toxic waste
# sites? Here are an index of that nearness and the share of people over 65, by tract and by county.

# %%
shares = ["PEXPOSURE", "PCTAGE65P"]
county = tracts["AREAKEY"].str[:5]
people = tracts[shares].mul(tracts["POP8"], axis=0).groupby(county).sum()
by_county = people.div(tracts["POP8"].groupby(county).sum(), axis=0)
for name, frame, marker in (("Tracts", tracts, "."), ("Counties", by_county, "s")):
    plt.plot(*frame[shares].to_numpy().T, marker, label=f"{name}: r = {frame[shares].corr().iloc[0, 1]:.2f}")
plt.gca().set(xlabel="Nearness to a waste site (log scale)", ylabel="Share over 65")
plt.legend()
plt.show()

# %% [markdown]
# The counties and the tracts give opposite signs, and neither is the answer for people. Nor can
# kriging undo this: it moves the counties' relation down to the tracts.
#
# ## Exercises
#
# 1. Check that the weighted estimates add up to each county's population.
# 2. Eight counties say little about a covariance. How do the intervals change under
#    `method="bayes"`, which admits that?
#
# ## Answers
#
# 1. They do, because sources and targets share one set of integration nodes.

# %%
pd.DataFrame({"Estimate": results["Kriging, with weights"]["mean"], "Truth": tracts["POP8"]}).groupby(
    county
).sum()

# %% [markdown]
# 2. Compare the typical sd, and the share of true counts inside the 95% intervals. The Bayesian
#    intervals are wider. Both are wider than they need be: eight totals cannot show how alike tracts are.

# %%
bayes = sz.krige(source, tracts, "total", weights="one", method="bayes", quiet=True)
pd.DataFrame(
    {
        name: {
            "Median sd": x["sd"].median(),
            "Coverage": tracts["POP8"].between(x["lower"], x["upper"]).mean(),
        }
        for name, x in (("Plug-in", results["Kriging, with weights"]), ("Bayes", bayes))
    }
).round(2)
