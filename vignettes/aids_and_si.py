# %% [markdown]
# # Competing risks: AIDS and SI
#
# In 329 men of the Amsterdam Cohort Studies, HIV infection was followed by AIDS or by the
# appearance of syncytium-inducing virus (SI), whichever came first. Does a deletion in the CCR5
# gene (WM, against the wild type WW) protect? This page follows section 5 of Putter's companion
# (2009) to the tutorial of Putter, Fiocco and Geskus (2007).

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import mstate_py as ms

figures = Path("figures")
figures.mkdir(exist_ok=True)
pd.set_option("display.width", 120, "display.max_columns", 20)

si = ms.datasets.load("aidssi")
years = {"xlab": "Years since HIV infection", "xlim": (0, 13)}
print(si["cause"].value_counts())

# %% [markdown]
# ## Cumulative incidence
#
# One minus Kaplan-Meier (dotted) treats the other cause as censoring, and so counts events that can
# no longer come first. Its two curves add up to more than one. Cumulative incidences never do, and
# can be stacked.

# %%
incidence = ms.cuminc("time", "cause", si, cencode="event-free")
print(incidence.table.head())

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
incidence.plot(axes[0], naive=True, band=False, at_risk=False, **years)
incidence.plot(axes[1], type="filled", at_risk=False, **years)
figure.savefig(figures / "aids_incidence.png", dpi=150)

# %% [markdown]
# By genotype, AIDS differs and SI does not.

# %%
outcome = {"time": "time", "status": "cause", "data": si, "cencode": "event-free"}
print(ms.gray_test(**outcome, group="ccr5"))
print(ms.pepe_mori_test(**outcome, group="ccr5"))
axes = ms.cuminc(**outcome, group="ccr5").plot(type="separate", ylim=(0, 0.7), **years)
axes[0].figure.savefig(figures / "aids_by_genotype.png", dpi=150)

# %% [markdown]
# ## Cause-specific hazards
#
# Competing risks are a multi-state model with one starting state. The deletion lowers the hazard of
# AIDS strongly, and that of SI perhaps a little.

# %%
tmat = ms.trans_comprisk(2, ["event-free", "AIDS", "SI"])
si["aids"], si["si"] = si["status"] == 1, si["status"] == 2
long = ms.msprep([None, "time", "time"], [None, "aids", "si"], si, tmat, id="patnr", keep="ccr5")
model = ms.mscox("ccr5", long, ties="breslow")
print(model)

# %% [markdown]
# With one `coxph` on the long data, an interaction tests whether the two effects differ. Leaving
# out `strata(trans)` makes the two baselines proportional.

# %%
print(
    ms.coxph("Surv(time, status) ~ ccr5 * factor(trans) + strata(trans)", long).summary().round(3)
)
print(ms.coxph("Surv(time, status) ~ ccr5 * factor(trans) + cluster(id)", long).summary().round(3))

# %% [markdown]
# ## From hazards to incidence
#
# Carriers have the lower hazard of SI, yet in the end no lower incidence: they stay free of AIDS
# for longer, and so stay at risk of SI.

# %%
genotypes = pd.DataFrame({"id": ["WW", "WM"], "ccr5": ["WW", "WM"]})
axes = model.predict(genotypes, to=["AIDS", "SI"]).plot(ylim=(0, 0.7), **years)
axes[0].figure.savefig(figures / "aids_predicted.png", dpi=150)

# %% [markdown]
# To see how much the competing risk decides, multiply the hazard of AIDS by a factor and keep
# everything else. The hazard ratio for SI is the same in all six subplots.

# %%
figure, axes = plt.subplots(2, 3, figsize=(9, 5.2), sharex=True, sharey=True, layout="constrained")
for ax, factor in zip(axes.flat, (0, 0.5, 1, 1.5, 2, 4), strict=True):
    for genotype, colour, dash in (("WW", "#0072B2", "-"), ("WM", "#D55E00", "--")):
        hazards = model.msfit({"ccr5": genotype}).scale({1: factor})
        table = ms.probtrans(hazards, 0, variance=False)[1]
        ax.step(table["time"], table["pstate3"], dash, where="post", c=colour, label=genotype)
    ax.set(title=f"Hazard of AIDS × {factor}", xlim=(0, 13), ylim=(0, 0.55))
axes[0, 0].legend(frameon=False)
figure.supxlabel(years["xlab"])
figure.supylabel("Cumulative incidence of SI")
figure.savefig(figures / "aids_scaled.png", dpi=150)

# %% [markdown]
# ## Fine-Gray regression
#
# This models each incidence directly. Its effect on SI is close to zero, as the curves suggested.

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for ax, cause in zip(axes, ("AIDS", "SI"), strict=True):
    fit = ms.crr("Surv(time, cause) ~ ccr5", si, cause=cause, cencode="event-free")
    print(fit, ms.cox_zph(fit), sep="\n")
    fit.predict(genotypes).plot(ax, title=cause, ylim=(0, 0.7), legend=cause == "SI", **years)
figure.savefig(figures / "aids_fine_gray.png", dpi=150)

# %% [markdown]
# An effect may change with time. And for what `crr` lacks, such as late entry or strata, `finegray`
# makes weighted rows on which `coxph` fits the same model.

# %%
print(ms.crr("Surv(time, status) ~ ccr5", si, cause=2, tf={"ccr5": "t"}).summary().round(3))
rows = ms.finegray("Surv(time, status) ~ ccr5 + patnr", si, etype=1)
print(
    ms.coxph("Surv(fgstart, fgstop, fgstatus) ~ ccr5", rows, weights="fgwt", cluster="patnr").coef
)
