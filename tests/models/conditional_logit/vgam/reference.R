# Simulates two data sets and fits them with VGAM. Run it in this folder: Rscript reference.R
# The output in use is from VGAM 1.1-7.
suppressMessages(library(VGAM))
set.seed(1)

simulate <- function(size, occasions, behaviour) {
  d <- data.frame(x = round(rnorm(size), 3), g = sample(c("a", "b", "c"), size, TRUE))
  before <- rep(0, size)
  for (t in seq_len(occasions)) {
    logit <- -0.9 + 0.15 * t + (0.3 + 0.1 * t) * d$x + 0.5 * (d$g == "b") + behaviour * before
    d[[paste0("y", t)]] <- rbinom(size, 1, plogis(logit))
    before <- pmax(before, d[[paste0("y", t)]])
  }
  d[before == 1, ]
}
two <- simulate(400, 2, 0)
five <- simulate(250, 5, 0.6)
write.csv(two, "two.csv", row.names = FALSE, quote = FALSE)
write.csv(five, "five.csv", row.names = FALSE, quote = FALSE)

rows <- list()
record <- function(name, data, family, constraints = NULL) {
  captures <- as.matrix(data[grep("^y", names(data))])
  fit <- vglm(captures ~ x + g, family, data, constraints = constraints, epsilon = 1e-14, maxit = 200)
  # VGAM works out N before its last update, so it is run once more from the optimum.
  fit <- vglm(captures ~ x + g, family, data, constraints = constraints, coefstart = coef(fit))
  slopes <- coef(fit, matrix = TRUE)["x", ]
  rows[[name]] <<- data.frame(
    model = name, llf = logLik(fit), size = fit@extra$N.hat, se = fit@extra$SE.N.hat,
    last_slope = slopes[length(slopes)],
    first_slope = slopes[1], first_slope_se = sqrt(diag(vcov(fit)))[grep("^x", names(coef(fit)))[1]]
  )
}
record("two_shared", two, posbernoulli.t(parallel.t = FALSE ~ 1))
record("two_separate", two, posbernoulli.t(parallel.t = FALSE))
record("five_shared", five, posbernoulli.t(parallel.t = FALSE ~ 1))
record("five_constant", five, posbernoulli.t(parallel.t = TRUE ~ x + g))
record("five_separate", five, posbernoulli.t(parallel.t = FALSE))
blocks <- cbind(c(1, 0, 0, 0, 0), c(0, 1, 1, 0, 0), c(0, 0, 0, 1, 1))
record("five_mixed", five, posbernoulli.t(parallel.t = FALSE),
       list("(Intercept)" = blocks, x = blocks, g = blocks))
record("five_behaviour", five, posbernoulli.b())
record("five_time_behaviour", five, posbernoulli.tb())
write.csv(do.call(rbind, rows), "fits.csv", row.names = FALSE, quote = FALSE)
