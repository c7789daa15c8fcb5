# Draws formulas from a grammar, and writes down the design that R's coxph makes of each.
# Usage: Rscript make_formulas.R [number of formulas] [folder]
library(survival)
library(splines)
args <- commandArgs(TRUE)
size <- if (length(args) > 0) as.integer(args[1]) else 300
folder <- if (length(args) > 1) args[2] else "."
options(contrasts = c("contr.treatment", "contr.treatment"))  # for ordered factors too
set.seed(1)

n <- 60
draw <- function(values) sample(rep_len(values, n))
d <- data.frame(
  t = 1:n, e = 1, x = round(rnorm(n), 3), z = round(runif(n, 1, 9), 3), k = draw(c(0, 1, 2)),
  f = factor(draw(c("p", "q", "r")), c("r", "p", "q")), g = draw(c("a", "b")),
  s = draw(c("P", "Q", "R")), l = draw(c(TRUE, FALSE)),
  o = ordered(draw(c("lo", "mid", "hi")), c("lo", "mid", "hi")),
  u = factor(draw(c("v", "w")), c("never", "v", "w")), m = draw(c(NA, 1:9)), d = draw(c("10", "5"))
)
write.csv(d, file.path(folder, "data.csv"), row.names = FALSE, quote = FALSE)

plain <- c("x", "z", "k", "f", "g", "l", "o", "s")
strata_terms <- c(
  "strata(s)", "strata(s)", "strata(g)", "strata(k)", "strata(g, f)", "strata(k, g)",
  "strata(k > 0)", "strata(k, shortlabel = TRUE)", "survival::strata(s)", "strata(arm = g)"
)
calls <- c(
  "m", "u", "log(z)", "I(x^2)", "I(-x^2 + 2^-z)", "I(2 * k%%2)", "I(z%/%2 * 3)", "I(x > 0)",
  "I(!x > 0 & l)", "I(k %in% -1:1)", "I(2 * k %in% 2:1)", "is.na(m)",
  'I(o >= "mid")', 'I(g > "a")', 'I(f == "q" | z < 3)', "I(x - mean(x))", "I(z/sd(z))",
  "I(z > median(z))", "I(z/max(z) - min(x))", "scale(z)", "scale(m, center = FALSE)", "pmin(x, k)",
  "factor(k)", "factor(u)", "as.factor(u)", "factor(l)", "factor(g)", "droplevels(u)", "ordered(k)",
  'factor(k, labels = c("no", "some", "all"))', 'factor(k, labels = c("no", "yes", "yes"))',
  'factor(u, labels = c("V", "W"))', 'factor(k, labels = "L")', "factor(k, levels = 2:0)",
  'factor(s, levels = c("R", "P"))', "factor(k, exclude = 1)", 'relevel(f, "q")',
  "relevel(factor(k), ref = 3)", 'relevel(factor(k), ref = "1")', "interaction(g, l)",
  "as.numeric(factor(s))", "as.numeric(factor(d))", "as.numeric(d)", "as.numeric(f)",
  "as.integer(factor(u))", "as.numeric(l)", 'ifelse(l, "y", "n")', "ifelse(l, x, 0)",
  'ifelse(x < 0, "low", ifelse(l, "one", g))', "cut(x, 3)", "cut(z, 2, labels = FALSE)",
  "cut(k, c(0, 1, 2), include.lowest = TRUE)", "cut(k, 0:2, include.lowest = T, right = F)",
  "cut(z, seq(0, 9, by = 3))", "cut(z, c(2, 5, 8))", "cut(z * 1000, 2, dig.lab = 5)",
  "cut(x, quantile(x, 0:3/3), include.lowest = TRUE)", 'cut(x, 2, labels = c("lo", "hi"))',
  "ns(x, df = 2)", "splines::ns(z, 3)", "ns(m, df = 2)", "ns(z, knots = quantile(z, c(0.3, 0.6)))",
  "ns(z, df = 2, Boundary.knots = c(2, 8))", "ns(x)", "bs(x, df = 4)", "bs(z, degree = 1, knots = 5)",
  "poly(x, 2)", "poly(z, 3)", "poly(z, 2, raw = TRUE)"
)

pick <- function(values, prob = NULL) values[sample.int(length(values), 1, prob = prob)]
terms_of <- function(pool, depth) {
  if (depth == 0 || runif(1) < 0.2) return(pick(pool))
  sign <- pick(c(" + ", " * ", ":", "/", " %in% ", "^"), c(5, 3, 3, 2, 1, 1))
  side <- function() {
    text <- terms_of(pool, depth - 1)
    if (!text %in% pool && runif(1) < 0.6) paste0("(", text, ")") else text
  }
  if (sign != "^") return(paste0(side(), sign, side()))
  paste0("((", side(), " + ", side(), ")^", pick(2:3), ")")
}
right_side <- function() {
  pool <- c(sample(plain, 3), sample(calls, 2), if (runif(1) < 0.5) pick(strata_terms))
  text <- terms_of(pool, pick(1:3, c(2, 4, 1)))
  if (runif(1) < 0.06) text <- paste0(pick(c(". + ", ". - x + ", "x:. + ", "z * . + ")), text)
  if (runif(1) < 0.25) text <- paste0(text, " - ", terms_of(pool[1:3], pick(0:1)))
  if (runif(1) < 0.1) text <- sprintf(pick(c("%s - 1", "0 + %s", "-1 + %s", "1 + %s")), text)
  if (runif(1) < 0.1) text <- paste(text, pick(c("+ offset(log(z))", "+ cluster(k)")))
  text
}

# A column is summed up as one number: its sum over the rows used, weighted by sin(t).
answer <- function(right) {
  formula <- as.formula(paste("Surv(t, e) ~", right))
  fit <- suppressWarnings(coxph(formula, d, x = TRUE, iter.max = 0))
  if (length(colnames(fit$x)) > most_columns) return(NULL)
  sums <- if (length(fit$x)) signif(colSums(fit$x * sin(fit$y[, 1])), 8) else numeric(0)
  jsonlite::toJSON(list(right, fit$n, length(unique(fit$strata)), I(names(sums)), I(unname(sums))),
                   auto_unbox = TRUE, digits = NA, null = "list")
}
most_columns <- if (size > 1000) 300 else 14
lines <- character(0)
# R takes a term with NA that is written twice for two terms, so that one stands only alone.
for (right in c(calls, "I(m %in% c(1, NA))", paste("g *", unique(strata_terms)))) lines[right] <- answer(right)
while (length(lines) < size) {
  right <- right_side()
  line <- tryCatch(answer(right), error = function(e) message(right, ": ", conditionMessage(e)))
  if (!is.null(line)) lines[right] <- line
}
writeLines(lines, file.path(folder, "designs.jsonl"))
