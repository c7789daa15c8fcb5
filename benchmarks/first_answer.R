# The work of first_answer.py, in R.
suppressMessages(library(mstate))
data(ebmt3)
ebmt3[c("prtime", "rfstime")] <- ebmt3[c("prtime", "rfstime")] / 365.25
tmat <- trans.illdeath()
covariates <- c("dissub", "age", "drmatch", "tcd")
long <- msprep(c(NA, "prtime", "rfstime"), c(NA, "prstat", "rfsstat"), ebmt3, tmat, keep = covariates)
long <- expand.covs(long, covariates, longnames = FALSE)
expanded <- grep("\\.[123]$", names(long), value = TRUE)
fit <- coxph(reformulate(c(expanded, "strata(trans)"), "Surv(Tstart, Tstop, status)"), long, ties = "breslow")
patient <- transform(long[long$id == 1, ], strata = trans)
table <- probtrans(msfit(fit, patient, trans = tmat), 0)[[1]]
cat(format(unlist(table[findInterval(5, table$time), 2:4]), digits = 15), "\n")
