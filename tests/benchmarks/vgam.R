# Times one VGAM fit for speed.py: Rscript vgam.R data.csv terms family repeats
# Prints CPU seconds, peak memory in MB, N and its standard error.
suppressMessages(library(VGAM))
given <- commandArgs(trailingOnly = TRUE)
data <- read.csv(given[1])
left <- paste(grep("^y", names(data), value = TRUE), collapse = ", ")
formula <- as.formula(sprintf("cbind(%s) ~ %s", left, given[2]))
family <- switch(given[3], lists = posbernoulli.t(parallel.t = FALSE), t = posbernoulli.t(),
                 b = posbernoulli.b(), tb = posbernoulli.tb())
seconds <- Inf
for (run in seq_len(as.integer(given[4]))) {
  fit <- NULL
  used <- system.time(fit <- vglm(formula, family, data))
  seconds <- min(seconds, used[["user.self"]] + used[["sys.self"]])
}
peak <- as.numeric(gsub("[^0-9]", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE)))
cat(format(c(seconds, peak / 1024, fit@extra$N.hat, fit@extra$SE.N.hat), digits = 15))
