# Simulates four dependent lists and fits Poisson log-linear models with glm.
# Run from this folder: Rscript reference.R
set.seed(1)
d <- expand.grid(a = 0:1, b = 0:1, c = 0:1, d = 0:1, sex = c("f", "m"), x = c(-1.3, 0.2, 0.9))
d$male <- as.numeric(d$sex == "m")
d$n <- with(d, rpois(length(a), exp(
  5.5 - a - 0.6 * b - 1.2 * c - 0.8 * d + 0.4 * x * (a + b - c) + 0.3 * male * (a - d) +
    a * b * (0.8 - 0.5 * male) - 0.4 * c * d + 0.3 * a * c
)))
d$k <- with(d, a + b + c + d)
d$stratum <- interaction(d$sex, d$x)
d <- d[d$k > 0, ]
write.csv(d[c("a", "b", "c", "d", "sex", "x", "n")], "lists.csv", row.names = FALSE)

base <- "n ~ 0 + stratum + (a + b + c + d) * (male + x) - male - x + "
models <- c(
  pairs = "(a + b + c + d)^2",
  varying = "a:b + a:b:male + c:d",
  triple = "a * b * c + (a:b + a:c + b:c + a:b:c):x",
  darroch = "a:b + I(k^2 / 2)",
  poisson = "I(2^k - 1)",
  gamma = "I(-log(1 + k / 3.5))",
  odds_ratio = "a:b + offset(log(2.5) * a * b * c * d)"
)
fits <- t(sapply(models, function(terms) {
  fit <- glm(as.formula(paste(base, terms)), poisson, d, control = list(epsilon = 1e-13))
  at <- grep("^stratum", names(coef(fit)))
  unseen <- exp(coef(fit)[at])
  variance <- drop(unseen %*% vcov(fit)[at, at] %*% unseen) + sum(unseen)
  c(size = sum(d$n) + sum(unseen), se = sqrt(variance), deviance = deviance(fit),
    df = df.residual(fit))
}))
small <- glm(as.formula(paste(base, "a:b")), poisson, d, control = list(epsilon = 1e-13))
rao <- anova(small, update(small, . ~ . + c:d), test = "Rao")$Rao[2]
write.csv(cbind(fits, rao = rao), "fits.csv")
