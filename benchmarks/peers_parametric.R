# Times flexsurv's spline on each transition of long data. Usage: Rscript peers_parametric.R <data.csv>
# Prints the seconds, the peak memory in bytes, the log likelihood, and the log hazard ratios.
suppressMessages(library(flexsurv))
long <- read.csv(commandArgs(TRUE)[1])
formula <- reformulate(paste0("x", 1:6), "Surv(Tstart, Tstop, status)")
seconds <- system.time(
  fits <- lapply(split(long, long$trans), function(rows) flexsurvspline(formula, data = rows, k = 2))
)[["elapsed"]]
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: 0"
peak <- 1024 * as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE)))
answer <- c(sum(sapply(fits, function(fit) fit$loglik)), sapply(fits, function(fit) tail(coef(fit), 6)))
cat("\n", format(c(seconds, peak, answer), digits = 15), "\n")
