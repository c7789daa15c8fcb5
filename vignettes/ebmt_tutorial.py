# %% [markdown]
# # The EBMT tutorial
#
# After a stem-cell transplant a patient's platelets may recover, and with or without that the
# patient may relapse or die. This page fits that illness-death model and predicts from it, by R's
# route: `msprep`, `expand_covs`, `coxph`, `msfit`, `probtrans`. It follows sections 2 to 4 of
# Putter's companion (2009) to the tutorial of Putter, Fiocco and Geskus (2007), and gives the same
# numbers. For a new analysis, `mscox` is shorter: see the vignette on dynamic prediction.
#
# The European Society for Blood and Marrow Transplantation simplified these data for teaching.
# No clinical conclusion may be drawn from them.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import mstate_py as ms

figures = Path("figures")
figures.mkdir(exist_ok=True)

pd.set_option("display.width", 120, "display.max_columns", 20)

ebmt = ms.datasets.load("ebmt3")
ebmt[["prtime", "rfstime"]] /= 365.25
covs = ["dissub", "age", "drmatch", "tcd"]
print(ebmt.head())

# %% [markdown]
# ## States and data
#
# The transition matrix lists where each state leads, and numbers the transitions.

# %%
tmat = ms.TransitionMatrix({"Tx": ["PR", "RelDeath"], "PR": ["RelDeath"], "RelDeath": []})
print(tmat)
print(ms.paths(tmat))

# %% [markdown]
# `msprep` gives each patient a row for every transition that they were at risk of. Nobody enters
# the first state, so it needs no time or status. We keep `prtime` too, to use as a covariate later.

# %%
long = ms.msprep(
    time=[None, "prtime", "rfstime"],
    status=[None, "prstat", "rfsstat"],
    data=ebmt,
    trans=tmat,
    keep=[*covs, "prtime"],
)
print(long.head(6))
print(ms.events(long))
ms.events(long).plot().figure.savefig(figures / "ebmt_states.png", dpi=150)

# %% [markdown]
# A covariate may act differently on each transition, so each gets a column per transition.
# `age2.3` is the second indicator of age (over 40) on transition 3.

# %%
long = ms.expand_covs(long, [*covs, "prtime"], longnames=False)
long["pr"] = (long["trans"] == 3).astype(int)
print(long[["id", "trans", "age", "age2.1", "age2.2", "age2.3"]].head(3))

# %% [markdown]
# ## Cox models
#
# In the first model each transition has its own baseline hazard. Time runs from the transplant, so
# patients enter the risk set of transition 3 late, when their platelets recover.

# %%
stems = ["dissub1", "dissub2", "age1", "age2", "drmatch", "tcd"]
effects = " + ".join(f"{stem}.{k}" for k in (1, 2, 3) for stem in stems)
forward = "Surv(Tstart, Tstop, status)"

c1 = ms.coxph(f"{forward} ~ {effects} + strata(trans)", long, ties="breslow")
print(c1)

# %% [markdown]
# In the second, the two transitions into relapse or death share a baseline, and `pr` is the log
# hazard ratio between them. Today's score test casts doubt on that proportionality, and on several
# covariates' too; the 2009 printout shows an older, approximate test. We carry on regardless, as
# the tutorial does.

# %%
c2 = ms.coxph(f"{forward} ~ {effects} + pr + strata(to)", long, ties="breslow")
print(c2.summary().loc[["pr"]])

proportionality = ms.cox_zph(c2)
print(proportionality)
axes = proportionality.plot(var=["dissub2.2", "tcd.1", "pr"], xlab="Years")
axes[0].figure.savefig(figures / "ebmt_proportionality.png", dpi=150)

# %% [markdown]
# Does it matter *when* the platelets recovered? If so, the process is not Markov. It seems not to.

# %%
c3 = ms.coxph(f"{forward} ~ {effects} + pr + prtime.3 + strata(to)", long, ties="breslow")
print(c3.summary().loc[["pr", "prtime.3"]])
print(ms.anova(c2, c3).to_frame()[["statistic", "df", "p"]])

# %% [markdown]
# To restart the clock in each state, use the length of the stay as the time.

# %%
endings = {"c4": "strata(trans)", "c5": "pr + strata(to)", "c6": "pr + prtime.3 + strata(to)"}
reset = {
    name: ms.coxph(f"Surv(time, status) ~ {effects} + {ending}", long, ties="breslow").coef
    for name, ending in endings.items()
}
print(pd.DataFrame(reset).loc[["age2.3", "tcd.3", "pr", "prtime.3"]].round(3))

# %% [markdown]
# ## Cumulative hazards
#
# `msfit` takes one patient, as a row per transition with the model's columns. We start from a
# patient who has every covariate at its first level.


# %%
def patient(age="<=20"):
    values = {"dissub": "AML", "age": age, "drmatch": "No gender mismatch", "tcd": "No TCD"}
    rows = pd.DataFrame({"trans": [1, 2, 3], "pr": [0, 0, 1], **values})
    return ms.expand_covs(rows.astype(ebmt[covs].dtypes), covs, longnames=False, trans=tmat)


msf1, msf2 = ms.msfit(c1, patient()), ms.msfit(c2, patient())
print(msf2)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
msf1.plot(left, xlab="Years since transplant", title="Separate baselines", legend=False)
msf2.plot(right, xlab="Years since transplant", ylab="", title="Proportional baselines")
figure.savefig(figures / "ebmt_hazards.png", dpi=150)

# %% [markdown]
# Hazards that share a baseline are correlated:

# %%
print(msf2.var_haz.groupby(["trans1", "trans2"]).last())

# %% [markdown]
# ## Probabilities
#
# `probtrans` multiplies the hazards' jumps into P(s, t). Five years after transplant, this patient
# has relapsed or died with probability 0.303.

# %%
pt = ms.probtrans(msf2, predt=0)
print(pt)
print(pt.summary(times=[1, 5], from_=["Tx", "PR"], to="RelDeath").round(7).to_string())
print(ms.elos(pt, tau=5))

ax = pt.plot(type="single", xlab="Years since transplant", xlim=(0, 7))
ax.figure.savefig(figures / "ebmt_bands.png", dpi=150)

# %% [markdown]
# To tell relapse or death after platelet recovery from that without, send the same three hazards
# into a model with two final states. On the right, the patient has reached half a year without
# recovery.

# %%
split = ms.TransitionMatrix(
    {
        "In remission, no PR": ["In remission, PR", "Relapse or death, no PR"],
        "In remission, PR": ["Relapse or death after PR"],
        "Relapse or death after PR": [],
        "Relapse or death, no PR": [],
    }
)
figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
for ax, s in zip(axes, (0, 0.5), strict=True):
    ms.probtrans(msf2.with_trans(split), predt=s).plot(
        ax, ord=[2, 3, 4, 1], xlab="Years since transplant", title=f"From s = {s}", legend=s > 0
    )
figure.savefig(figures / "ebmt_stacked.png", dpi=150)

# %% [markdown]
# Relapse-free survival by age, with and without platelet recovery. On the left the prediction is
# made at transplant. On the right the horizon stays at five years while the prediction is updated.

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for age, colour in zip(["<=20", "20-40", ">40"], ["#0072B2", "#E69F00", "#009E73"], strict=True):
    hazards = ms.msfit(c2, patient(age))
    results = ms.probtrans(hazards, 0), ms.probtrans(hazards, 5, direction="fixedhorizon")
    for ax, result in zip(axes, results, strict=True):
        for state, dash in (("Tx", "-"), ("PR", "--")):
            table, label = result[state], f"Age {age}, from {state}"
            ax.step(table["time"], 1 - table["pstate3"], dash, where="post", c=colour, label=label)
axes[0].set(xlabel="Years since transplant", ylabel="Relapse-free survival", xlim=(0, 7))
axes[1].set(xlabel="Years at prediction", title="Horizon of five years", xlim=(0, 5))
axes[0].set(title="Predicted at transplant", ylim=(0.35, 1))
axes[1].legend(frameon=False, fontsize="small")
figure.savefig(figures / "ebmt_by_age.png", dpi=150)

# %% [markdown]
# ## Standard errors at a landmark
#
# R's recursion, the default here too, treats the hazards' jumps as independent, though they all
# share the error in the coefficients. At the start that hardly matters. Two years in, it more than
# doubles the standard error. The delta method agrees with the bootstrap, which gives 0.019.

# %%
for method in ("aalen", "delta"):
    row = ms.probtrans(msf2, predt=2, method=method).summary(times=5, to="RelDeath").iloc[0]
    print(f"{method}: P(Tx at 2 years -> RelDeath at 5) = {row.probability:.4f}, se {row.se:.4f}")
