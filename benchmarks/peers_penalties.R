# R's side of peers_penalties.py. Prints the seconds, the first coefficient, the variance,
# and whether the search ended: that of frailty gives up after ten steps.
suppressMessages({ library(survival); library(coxme) })
given <- commandArgs(TRUE)
data <- read.csv(given[1])
if (given[2] == "coxme") {
  seconds <- system.time(fit <- coxme(Surv(time, status) ~ x1 + x2 + x3 + (1 | group), data))
  variance <- unlist(VarCorr(fit))
  done <- TRUE
} else {
  seconds <- system.time(fit <- coxph(Surv(time, status) ~ x1 + x2 + x3 + frailty(group), data))
  variance <- fit$history[[1]]$theta
  done <- fit$history[[1]]$done
}
cat(seconds[["elapsed"]], coef(fit)[1], variance, 1 * done, "\n")
