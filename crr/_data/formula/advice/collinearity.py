"""What to tell a user whose model matrix has collinear columns."""

from __future__ import annotations

import re


def collinear_advice(name: str) -> str:
    """The remedy for a column that is a linear combination of those before it."""
    if re.search(r"\b(cr|cc|te)\(", name) and "constraints" not in name:
        return (
            "The columns of that spline add up to a constant, as the intercept does. Give it "
            "constraints='center', as in cr(x, df=3, constraints='center')."
        )
    if re.search(r"\bbs\(.*include_intercept=True", name):
        return "The model has its own intercept: take include_intercept=True out of bs()."
    return "Remove a term, or merge levels if a combination of them has no rows."
