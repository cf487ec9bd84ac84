"""Say which interactions put a log-linear fit at a boundary, and what that means."""

from __future__ import annotations

from crr._base.errors import listing
from crr._likelihoods.log_linear import LogLinear
from crr._numerics.boundary import escapes
from crr._numerics.likelihood import NO_CHANGE, Likelihood
from crr._numerics.newton import maximize


def why_unbounded(family: LogLinear, likelihood: Likelihood, recaptured: bool) -> str:
    """The end of a sentence on having no bound, which names the interactions at fault."""
    start = family.start(likelihood.data.collect(lambda piece: piece.matrices.n_params)[0])
    flat = maximize(likelihood.derivatives, start, likelihood.size, 100).flat
    names, either_way = [], False
    if flat.size and recaptured:
        limits, targets = family.cone(likelihood, flat)
        directions = escapes(limits, targets)
        names = family.involved(likelihood, flat @ directions.T)
        lowered = targets[(targets @ directions.T < -NO_CHANGE).any(axis=1)]
        either_way = len(escapes(limits, -lowered)) > 0
    if not names:
        return (
            ": the lists overlap too little to show how many they all miss. Merge the level "
            "with another, or drop a term."
        )
    cause = (
        "it is not identified: any number unseen fits equally well"
        if either_way
        else "the fit keeps improving as the number unseen grows"
    )
    return (
        f": some histories never occur, and with the interaction {listing(names, 8)} {cause}. "
        "Drop an interaction or merge lists; model.search() shows which models have a bound."
    )
