# Lonely strata centred on the mean cluster. From this folder: Rscript center.R
# center.csv was written with the version of survey in its last column.
library(survey)
options(survey.lonely.psu = "adjust")
n <- c(10, 14, 6, 20, 8, 3, 12, 9)
rows <- data.frame(plot = rep(1:8, n), region = rep(rep(c("north", "south", "city"), c(4, 3, 1)), n))
at <- seq_len(nrow(rows)) - 1
rows <- transform(rows, one = 1, w = 10, even = at %% 2, rare = 1 * (at %in% c(1, 2, 3, 50)))
design <- svydesign(~plot, strata = ~region, weights = ~w, data = rows)
se <- c(SE(svytotal(~one, design)), SE(svymean(~rare, design)),
        SE(svyby(~one, ~even, design, svytotal)), SE(svyby(~one, ~region, design, svytotal)))
names <- c("size", "mean", "even0", "even1", "city", "north", "south")
write.csv(data.frame(names, se, survey = format(packageVersion("survey"))), "center.csv", row.names = FALSE)
