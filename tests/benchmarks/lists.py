"""CPU time of LogLinearCR against ConditionalLogitCR, and of its search against R's glm.

python -m tests.benchmarks.lists
"""

import subprocess
import warnings

from scipy.special import expit

import crr
from tests.benchmarks.timing import seconds

RATIOS = {"y1:y2": 2.5, "y3:y4": 0.6}
# The seconds for 5 draws of the 64 models, whose formulas are made beforehand.
LOOP = """
d <- read.csv("stdin"); pairs <- combn(paste0("y", 1:4), 2, paste, collapse = ":")
models <- lapply(0:63, function(m) reformulate(c(paste0("y", 1:4),
  pairs[bitwAnd(m, 2^(0:5)) > 0]), "n"))
cat(sum(system.time(for (draw in 1:5) {
  e <- transform(d, n = rpois(length(n), n)); for (f in models) AIC(glm(f, poisson, e))
})[1:2]))
"""


def main():
    warnings.simplefilter("ignore", crr.CRRWarning)
    rows = crr.simulate.population(
        1_300_000,
        lambda units: [expit(-0.5 + 0.5 * units.x)] * 4,
        covariates={"x": lambda rng, n: rng.normal(size=n)},
        odds_ratios=RATIOS,
        rng=0,
    ).seen.head(1_000_000)

    def analyse(model):
        return seconds(lambda: model("y1:y4 ~ occasion + x", rows).fit().population_size())

    models = crr.ConditionalLogitCR.from_formula, crr.LogLinearCR.from_formula
    plain, pairs = (min(analyse(model) for _ in range(2)) for model in models)
    print(f"{len(rows):,} rows: {pairs:.2f} s against {plain:.2f} s, {pairs / plain:.1f} times")

    seen = crr.simulate.population(1500, [0.3] * 4, odds_ratios=RATIOS, rng=0).seen
    table = seen.value_counts().rename("n").reset_index()
    model = crr.LogLinearCR.from_formula("y1:y4 ~ occasion", table, freq_weights="n")
    ours = seconds(lambda: model.search().population_size(reps=1000, rng=0))
    command = ["Rscript", "-e", LOOP]
    theirs = 200 * float(subprocess.check_output(command, input=table.to_csv(), text=True))
    print(f"Search: {ours:.1f} s against {theirs:.0f} s, {theirs / ours:.0f} times as fast")


if __name__ == "__main__":
    main()
