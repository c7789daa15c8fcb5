# Times one piece of work in R. Usage: Rscript peers.R <case> <data.csv>
# Prints the best time in seconds, the peak memory in bytes, and the answer.
suppressMessages({ library(mstate); library(cmprsk) })
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[2])
covariates <- paste0("x", 1:6)
expanded <- as.vector(outer(covariates, 1:3, paste, sep = "."))
tmat <- trans.illdeath()

prepare <- function() expand.covs(
  msprep(c(NA, "ill_t", "death_t"), c(NA, "ill_s", "death_s"), data, tmat, keep = covariates), covariates)
cox <- function(long, ...) coxph(
  reformulate(c(expanded, ...), "Surv(Tstart, Tstop, status)"), long, ties = "breslow", model = TRUE)
tutorial_model <- function(long) cox(transform(long, pr = as.numeric(trans == 3)), "pr", "strata(to)")
patient <- function(values, strata) {
  rows <- as.data.frame(diag(3) %x% t(values))
  cbind(setNames(rows, expanded), trans = 1:3, pr = c(0, 0, 1), strata = strata)
}
at <- function(table, times) as.matrix(table[findInterval(times, table$time), 2:4])

cases <- list(
  pipeline = function() function() {
    hazards <- msfit(cox(prepare(), "strata(trans)"), patient(rep(0, 6), 1:3), trans = tmat)
    unlist(tail(probtrans(hazards, 0)[[1]], 1)[-1])
  },
  survfit = function() {
    data$event <- factor(data$event, c("censor", "illness", "death"))
    function() {
      fit <- survfit(Surv(Tstart, Tstop, event) ~ 1, data, id = id)
      c(tail(fit$pstate, 1), tail(fit$std.err, 1))
    }
  },
  # Ten patients; the driver scales the time to 10,000.
  predict = function() {
    fit <- tutorial_model(prepare())
    function() sapply(1:10, function(i) {
      rows <- patient((i * sqrt(c(2, 3, 5, 7, 11, 13))) %% 1, c(1, 2, 2))
      at(probtrans(msfit(fit, rows, trans = tmat), 0)[[1]], c(1, 2, 5))
    })[, 1]
  },
  standardize = function() {
    suppressMessages({ library(riskRegression); library(prodlim) })
    data$x2 <- factor(data$x2)
    fit <- CSC(Hist(time, cause) ~ x1 + x2 + x3 + x4 + x5 + x6, data)
    function() ate(fit, treatment = "x2", data = data, times = 3, cause = 1, se = TRUE, verbose = FALSE)$meanRisk$estimate
  },
  mssample = function() {
    hazards <- msfit(tutorial_model(prepare()), patient(rep(0, 6), c(1, 2, 2)), trans = tmat)$Haz
    function() at(mssample(hazards, tmat, tvec = c(1, 2, 5), M = 10000), 5)
  },
  markov_test = function() {
    data(prothr)
    long <- prothr[prothr$Tstop > prothr$Tstart, ]
    attr(long, "trans") <- attr(prothr, "trans")
    function() MarkovTest(long, transition = 1, grid = 365.25 / 4 * (1:20), B = 1000)$obs_chisq_trace
  },
  bootstrap = function() {
    long <- prepare()
    theta <- function(sample) {
      hazards <- msfit(tutorial_model(sample), patient(rep(0, 6), c(1, 2, 2)), variance = FALSE, trans = tmat)
      c(at(probtrans(hazards, 0, variance = FALSE)[[1]], 5))
    }
    function() rowMeans(msboot(theta, long, B = 100))
  },
  crr = function() function() {
    fit <- crr(data$time, data$cause, as.matrix(data[covariates]))
    c(fit$coef, sqrt(diag(fit$var)))
  })

set.seed(1)
call <- cases[[arguments[1]]]()
times <- c()
while (length(times) < 2 && sum(times) < 10 || length(times) < 20 && sum(times) < 3)
  times <- c(times, system.time(answer <- call())[["elapsed"]])
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: 0"
peak <- 1024 * as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE)))
cat("\n", format(c(min(times), peak, answer), digits = 15), "\n")
