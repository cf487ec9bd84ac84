"""Draw the README's picture from a simulated population: ``python docs/picture.py``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit

import crr


def main() -> None:
    rng = np.random.default_rng(1)
    age = rng.uniform(20, 70, 6000)
    people = pd.DataFrame({"age": age, "decade": (age // 10 * 10).astype(int)})
    people["clinic"] = rng.random(len(age)) < expit(-0.3 + 0.045 * (age - 45))
    people["pharmacy"] = rng.random(len(age)) < expit(-0.5 + 0.03 * (age - 45))
    seen = people[people.clinic | people.pharmacy]

    res = crr.ConditionalLogitCR.from_formula(["clinic ~ age", "pharmacy ~ age"], seen).fit()
    size = res.population_size(by="decade").summary_frame()

    figure, ax = plt.subplots(figsize=(7.5, 3.4), layout="constrained")
    bands = [f"{decade} to {decade + 9}" for decade in size.index]
    ax.bar(bands, size.observed, color="#2b6a99", label="On at least one list")
    unseen, label = size.value - size.observed, "Unseen, as crr estimates"
    ax.bar(bands, unseen, bottom=size.observed, color="#b9d5ea", label=label)
    errors = [size.value - size.lower, size.upper - size.value]
    ax.errorbar(bands, size.value, errors, fmt="none", color="k", capsize=4, label="95% interval")
    ax.plot(bands, people.groupby("decade").size(), "D", color="#d1495b", label="True number")
    ax.set(xlabel="Age", ylabel="People", title="Two simulated registers miss most of the young")
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(Path(__file__).parent / "_static" / "picture.png", dpi=110)


if __name__ == "__main__":
    main()
