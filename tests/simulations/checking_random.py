"""Random small studies: how their fits end, and whether their boundaries are judged rightly.

python -m tests.simulations.checking_random [fits] [verdicts]
"""

import sys
from collections import Counter

import pandas as pd

from tests.numerics.endings import ending
from tests.numerics.oracles import judge


def guarded(seed):
    try:
        return ending(seed, plots=seed % 20 == 0)
    except Exception as error:
        print(f"Seed {seed}: {error!r:.200}", flush=True)
        return "any", "FAULT"


def main(fits=2000, verdicts=300):
    endings = Counter(map(guarded, range(fits)))
    if endings:
        print(pd.Series(endings).unstack(fill_value=0).to_string(), flush=True)
    for behaviour in (False, True):
        found = pd.Series([judge(seed, behaviour) for seed in range(verdicts)], name=behaviour)
        print(found.rename("behaviour" if behaviour else "no behaviour").value_counts())
        print(found[found.str.match("WRONG|refused")].to_dict(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
