# Writes what msm answers on pbcseq with censored states, with cuts, and for prevalence.
# Usage: Rscript make_sets_and_cuts.R, in this folder.
library(survival)
keep <- function(name, table) write.csv(table, paste0(name, ".csv"), row.names = FALSE)
seen <- with(pbcseq, data.frame(id, years = day / 365.25, state = 1 + (bili > 1) + (bili > 4), albumin))
ends <- with(subset(pbcseq, !duplicated(id, fromLast = TRUE)),
             data.frame(id, years = futime / 365.25, state = ifelse(status == 2, 4, 99), albumin))
ordered <- function(d) { d <- d[order(d$id, d$years), ]; d[d$id %in% d$id[duplicated(d$id)], ] }
q <- rbind(c(0, .2, 0, .01), c(.2, 0, .2, .02), c(0, .1, 0, .3), 0)
panel <- function(d, ...) msm::msm(state ~ years, id, data = ordered(d), qmatrix = q, deathexact = 4, center = FALSE,
                                   control = list(reltol = 1e-14, fnscale = 2000, maxit = 5000), ...)
intensities <- function(fit, at) with(msm::qmatrix.msm(fit, covariates = at), data.frame(from = row(q)[q > 0],
  to = col(q)[q > 0], intensity = estimates[q > 0], se = SE[q > 0], minus2loglik = fit$minus2loglik))

# Survivors end as alive, and every fourth visit after the first tells only whether bilirubin is over 1.
vague <- transform(seen, state = ifelse(years > 0 & seq_along(id) %% 4 == 0 & state > 1, 98, state))
sets <- panel(rbind(vague, ends), censor = c(98, 99), censor.states = list(2:3, 1:3), covariates = list("3-4" = ~albumin))
keep("pbcseq_sets", intensities(sets, list(albumin = 3)))

deaths <- rbind(seen, subset(ends, state == 4))
# A fit with cuts takes msm many minutes, so its likelihood is taken at given values.
log_ratios <- c(0.3, -0.5, -0.2, 0.1, 0.6, -0.4, 0.25)
cut <- panel(deaths, pci = 3.1, covinits = list("timeperiod[3.1,Inf)" = log_ratios), fixedpars = TRUE)
at <- function(period) t(msm::qmatrix.msm(cut, covariates = list(timeperiod = period), ci = "none"))[t(q) > 0]
keep("pbcseq_cuts", data.frame(before = at("[-Inf,3.1)"), after = at("[3.1,Inf)"), minus2loglik = cut$minus2loglik))

times <- c(0, 1, 3, 6, 10)
shares <- msm::prevalence.msm(panel(deaths), times)
keep("pbcseq_prevalence", data.frame(state = rep(1:4, each = length(times)), time = times,
  count = c(shares$Observed[, 1:4]), expected = c(shares$`Expected percentages`) / 100))
