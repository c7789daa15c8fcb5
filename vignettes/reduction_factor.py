# %% [markdown]
# # The reduction factor
#
# The subdistribution hazard of Fine and Gray is the cause-specific hazard times a factor r(t): the
# share of those without the cause so far who are still free of every event. Putter, Schumacher and
# van Houwelingen (2020) use it to explain why the two kinds of regression differ. This page redraws
# their figures 2 to 9.

# %%
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mstate_py as ms

figures = Path("figures")
figures.mkdir(exist_ok=True)
pd.set_option("display.width", 120, "display.max_columns", 20)
colours, dashes = ["#0072B2", "#E69F00", "#009E73", "#CC79A7"], ["-", "--", "-.", ":"]

# %% [markdown]
# ## Known hazards (figures 2 to 4)
#
# Three Weibull hazards put the risk early, in the middle or late. Each alone would leave 5% at time
# 2.5. The factor falls fastest when the competing risk comes early.

# %%
shapes, t = {"Early": 0.5, "Middle": 1, "Late": 2}, np.linspace(0, 2.5, 251)


def weibull(risk, log_ratio=0):
    b = shapes[risk]
    a = -np.log(0.05) / 2.5**b * np.exp(log_ratio)
    return lambda t: a * b * t ** (b - 1)


figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), sharey=True, layout="constrained")
for ax, competing in zip(axes, shapes, strict=True):
    for i, own in enumerate(shapes):
        curve = ms.implied_reduction_factor(weibull(own), weibull(competing), t)
        ax.plot(t, curve["reduction"], dashes[i], c=colours[i], label=own)
    ax.set(title=f"{competing} competing risk", xlabel="Time")
axes[0].set(ylabel="Reduction factor")
axes[0].legend(title="Risk of cause 1", frameon=False)
figure.savefig(figures / "reduction_2.png", dpi=150)

# %% [markdown]
# Now let a binary covariate multiply the cause-specific hazards by exp(β₁) and exp(β₂), with the
# competing risk early. Its Fine-Gray coefficient is β₁ + log r(t | 1) − log r(t | 0). That starts
# at β₁ and drifts, unless both effects are zero.


# %%
def log_reduction(beta1, beta2):
    curve = ms.implied_reduction_factor(weibull("Middle", beta1), weibull("Early", beta2), t)
    return np.log(curve["reduction"])


grid = {"figsize": (8, 6.5), "sharex": True, "sharey": True, "layout": "constrained"}
(third, upper), (fourth, lower) = plt.subplots(3, 3, **grid), plt.subplots(3, 3, **grid)
without = log_reduction(0, 0)
for i, (beta2, beta1) in enumerate(product((-0.5, 0, 0.5), repeat=2)):
    exposed, title = log_reduction(beta1, beta2), f"β₁ = {beta1}, β₂ = {beta2}"
    upper.flat[i].plot(t, beta1 + exposed - without, c=colours[0], label="Fine-Gray")
    upper.flat[i].axhline(beta1, c=colours[1], ls="--", label="Cause-specific")
    lower.flat[i].plot(t, without, c=colours[0], label="x = 0")
    lower.flat[i].plot(t, exposed, "--", c=colours[1], label="x = 1")
    upper.flat[i].set_title(title)
    lower.flat[i].set_title(title)
for figure, label, number in ((third, "Coefficient", 3), (fourth, "Log reduction factor", 4)):
    figure.axes[0].legend(frameon=False)
    figure.supxlabel("Time")
    figure.supylabel(label)
    figure.savefig(figures / f"reduction_{number}.png", dpi=150)

# %% [markdown]
# ## Relapse and death after a transplant (figures 5 and 6)
#
# These are 1,835 adults with chronic myeloid leukaemia. The European Society for Blood and Marrow
# Transplantation simplified the data for teaching; no clinical conclusion may be drawn from them.
# The paper broke ties at random, so its third decimals differ from ours.

# %%
cml = ms.datasets.load("ebmt1").query("age >= 18")
causes = ["Relapse", "Non-relapse mortality"]
first = np.where(cml["relstat"] == 1, 1, 2 * cml["srvstat"])
cml = cml.assign(
    time=cml["rel"] / 365.25,
    cause=pd.Categorical.from_codes(first, ["censored", *causes]),
    decades=(cml["age"] - 40) / 10,
)
print(cml["cause"].value_counts())
years = {"xlab": "Years since transplant", "xlim": (0, 8)}

events = cml.assign(relapse=first == 1, death=first == 2)
tmat = ms.trans_comprisk(2, ["Transplant", *causes])
long = ms.msprep([None, "time", "time"], [None, "relapse", "death"], events, tmat, keep="score")
by_score = ms.mscox("strata(score)", long, ties="breslow")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for i, score in enumerate(cml["score"].cat.categories):
    for k, hazard in by_score.msfit({"score": score}).haz.groupby("trans"):
        axes[k - 1].step(
            hazard["time"], hazard["Haz"], dashes[i], where="post", c=colours[i], label=score
        )
        axes[k - 1].set(title=causes[k - 1], xlabel=years["xlab"], xlim=(0, 8))
axes[0].set(ylabel="Cumulative hazard", ylim=(0, None))
axes[0].legend(frameon=False, loc="upper left", fontsize="small")
figure.savefig(figures / "reduction_5.png", dpi=150)

incidence = ms.cuminc("time", "cause", cml, group="score", cencode="censored")
axes = incidence.plot(type="separate", band=False, at_risk=False, ylim=(0, 0.6), **years)
axes[0].figure.savefig(figures / "reduction_6.png", dpi=150)

# %% [markdown]
# ## Estimating the factor (figure 7)
#
# A Poisson model at each event time gives the covariates' effects on log r(t). They are negative
# for high-risk patients, so their Fine-Gray coefficient must lie below the cause-specific one. The
# pooled model sums each effect up in one number.

# %%
formula = "Surv(time, cause) ~ score + decades"
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
for ax, cause in zip(axes, causes, strict=True):
    estimate = ms.reduction_factor(formula, cml, cause, "censored", method="poisson")
    estimate.plot(ax, title=cause, legend=ax is axes[1], ylim=(-2, 0.5), **years)
figure.savefig(figures / "reduction_7.png", dpi=150)

print(ms.reduction_factor(formula, cml, "Relapse", "censored", method="pooled"))

# %% [markdown]
# ## Four routes to the incidence (figures 8 and 9)
#
# The first two approaches estimate cause-specific coefficients, and the last two Fine and Gray's.

# %%
methods = ["multistate", "reduction", "finegray", "offset"]
fits = {
    (cause, method): ms.cif_regression(formula, cml, cause, method, cencode="censored")
    for cause in causes
    for method in methods
}
print(pd.DataFrame({key: fit.coef for key, fit in fits.items()}).T.round(3))

# %% [markdown]
# For a 40-year-old they predict much the same, with much the same errors.

# %%
scores = ["Low risk", "High risk"]
patients = pd.DataFrame({"id": scores, "score": scores, "decades": 0})
eighth, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
ninth, errors = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
subplots = [(axes[0], causes[0], "probability"), (axes[1], causes[1], "probability")]
for ax, cause, column in [*subplots, (errors, causes[0], "se")]:
    for i, method in enumerate(methods):
        table = fits[cause, method].predict(patients, np.linspace(0, 8, 400))
        curves = table.pivot(index="time", columns="subject", values=column)[scores]
        ax.plot(curves, dashes[i], c=colours[i], label=[method, "_"])
    for score in scores:
        ax.annotate(score, (3, curves[score].asof(3)), (0, -16), textcoords="offset points")
    ax.set(title=cause, xlabel=years["xlab"], xlim=(0, 8))
for ax, label in ((axes[0], "Cumulative incidence"), (errors, "Standard error")):
    ax.set_ylabel(label)
    ax.legend(frameon=False, loc="lower right", ncols=2)
eighth.savefig(figures / "reduction_8.png", dpi=150)
ninth.savefig(figures / "reduction_9.png", dpi=150)
