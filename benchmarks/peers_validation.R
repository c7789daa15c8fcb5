# Times riskRegression's Score on given risks. Usage: Rscript peers_validation.R data.csv horizon
# Prints the seconds, the peak memory in bytes, the Brier score, its error and the AUC.
suppressMessages({ library(survival); library(riskRegression); library(prodlim) })
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
run <- function() Score(list(model = data$risk), Hist(time, cause) ~ 1, data = data, cause = 1,
                        times = as.numeric(arguments[2]), cens.model = "km", se.fit = TRUE)
seconds <- system.time(score <- run())[["elapsed"]]
if (seconds < 10) seconds <- min(seconds, system.time(run())[["elapsed"]])
status <- if (file.exists("/proc/self/status")) grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
memory <- if (length(status)) 1024 * as.numeric(gsub("\\D", "", status)) else NaN
brier <- score$Brier$score[score$Brier$score$model == "model", ]
cat(format(c(seconds, memory, brier$Brier, brier$se, score$AUC$score$AUC), digits = 15), "\n")
