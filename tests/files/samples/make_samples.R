# Writes the files beside it, from made-up values. Run it in this folder.
suppressMessages({library(haven); library(data.table); library(bit64); library(survival)})
day <- as.Date(c("2020-01-15", NA, "9999-12-31"))
clock <- c("2020-07-15 00:30:00", NA, "2020-01-15 12:00:00")

known <- fread(text = "id,seen\n9434765919,2020-01-15\n9007199254740993,\n-1,2020-01-17")
known[, gaps := as.integer64(c("9434765919", NA, "0"))]
saveRDS(known, "fread.rds")

known <- data.frame(row.names = c("a", "b", "c"), count = c(1L, NA, 3L), yes = c(TRUE, NA, FALSE))
known$day <- day
known$instant <- as.POSIXct(clock, tz = "Europe/Amsterdam")
known$parts <- as.POSIXlt(clock, tz = "Europe/Amsterdam")
known$weeks <- as.difftime(c(1, NA, 0.5), units = "weeks")
known$hms <- hms::hms(c(90, NA, 3600))
known$itime <- as.ITime(c("00:01:30", NA, "01:00:00"))
known$with_na <- addNA(factor(c("y", NA, "x"), c("y", "x")))
known$grade <- factor(c("low", "high", NA), c("low", "high"), ordered = TRUE)
known$codes <- labelled_spss(c(1, 9, 2), c(no = 1, yes = 2, unknown = 9), na_values = 9)
known$range <- labelled_spss(c(40, 998, 999), c(refused = 998), na_range = c(990, Inf))
known$letters <- labelled_spss(c("m", "x", "f"), c(male = "m", female = "f", unknown = "x"), "x")
known$tagged <- labelled(c(1, tagged_na("a"), 2), c(no = 1, yes = 2, refused = tagged_na("a")))
known$as_is <- I(c(1.5, NA, 3))
known$hmisc <- structure(c(1.5, NA, 3), label = "Dose", class = c("labelled", "numeric"))
known$scaled <- scale(c(1, 2, 3))
known$singles <- list(1.5, NULL, 3)
known$pasted <- as.character(c(10L, NA, 100000L))
known$latin <- iconv(c("Zo\u00eb", NA, ""), "UTF-8", "latin1")
known$y <- Surv(c(5, 6, 7), c(1, 0, 1))
known$m <- matrix(1:6, 3)
known$inner <- data.frame(u = 1:3, v = c("p", "q", "r"))
saveRDS(known, "classes.rds")

odd <- data.frame(id = 1:3)
odd$visits <- list(1:2, 3, 4:6)
odd$month <- structure(c(2020, 2020.5, 2021), class = "yearmon")
odd$record <- vctrs::new_rcrd(list(a = 1:3, b = 4:6, c = 7:9), class = "pair")
odd$complex <- c(1i, 2, 3)
odd$day <- as.Date(c(18276, Inf, 1e12), origin = "1970-01-01")
saveRDS(odd, "odd.rds")
saveRDS(data.frame(a = 1:2, a = 3:4, check.names = FALSE), "twice.rds")

trial <- data.frame(t = c(5, 6, 7, 8), d = c(1, 0, 1, 0))
fit <- glm(d ~ t, binomial, trial)
other <- data.frame(id = 1:4, y = Surv(trial$t, trial$d))
bytes <- as.raw(1:3)
place <- as.environment("package:stats")
waiting <- new.env()
delayedAssign("later", 1 + 1, assign.env = waiting)
suppressWarnings(save(fit, bytes, place, waiting, trial, other, file = "workspace.RData", compress = "xz"))

shown <- function(x, ...) structure(x, ...)
write_dta(data.frame(
  day = shown(c(21929, NA), format.stata = "%tdnn/dd/CCYY"),
  left = shown(c(21929, NA), format.stata = "%-td"),
  old = shown(c(21929, NA), format.stata = "%dD_m_Y"),
  instant = shown(c(21929.5 * 864e5, NA), format.stata = "%tcCCYY-NN-DD_HH:MM"),
  month = shown(c(720, NA), format.stata = "%tm"),
  amount = shown(c(21929, NA), format.stata = "%9.0gc"),
  tagged = labelled(c(1, tagged_na("a")), c(no = 1, yes = 2, refused = tagged_na("a")))
), "formats.dta")
write_sav(tibble::tibble(
  codes = labelled_spss(c(1, 0, 2), c(unknown = 0, no = 1, yes = 2), na_values = 0),
  range = labelled_spss(c(1, 98, 2), c(no = 1, yes = 2, refused = 98, lost = 99), na_range = c(90, 99)),
  letters = labelled_spss(c("m", "x", "f"), c(male = "m", female = "f", unknown = "x"), "x"),
  day = day,
  absurd = as.Date(c(18276, 1e9, NA), origin = "1970-01-01"),
  hours = hms::hms(c(90, NA, 30 * 3600))
), "missing.sav")

small <- data.frame(n = 1:2, x = c(0.1, NA), text = c("Zo\u00eb \\? \"a\"", NA))
small$pasted <- as.character(c(1e5, 1 / 3))
saveRDS(small, "ascii.rds", ascii = TRUE)
saveRDS(small, "version2.rds", version = 2, compress = "bzip2")
writeBin(serialize(small, NULL, xdr = FALSE), "native.rds")
