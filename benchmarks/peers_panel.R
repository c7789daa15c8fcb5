# Fits the visits in a file with msm, and prints the seconds, the log likelihood and the effects.
# msm is given the true intensities to start from, a scaled covariate and a scale for its likelihood.
visits <- read.csv(commandArgs(TRUE)[1])
visits <- visits[order(visits$id, visits$time), ]
visits$state <- match(visits$state, c("mild", "severe", "dead"), nomatch = 99)
visits$x <- (visits$age - 60) / 10
q <- rbind(c(0, 0.3, 0.08), c(0.2, 0, 0.3), 0)
invisible(loadNamespace("msm"))
spent <- system.time(fit <- msm::msm(state ~ time, id, data = visits, qmatrix = q, covariates = ~x, deathexact = 3,
                                     censor = if (any(visits$state == 99)) 99, control = list(fnscale = nrow(visits))))
cat(spent[["user.self"]] + spent[["sys.self"]], -fit$minus2loglik / 2, log(msm::hazard.msm(fit)$x[, 1]) / 10, "\n")
