"""The public names and signatures of the crr that is on the path.

At a release, ``python -m tests.release.surface > tests/release/<commit>.json`` records them.
"""

import inspect
import json
import warnings
from functools import cached_property

import crr


def handed_out():
    """An instance of each class whose members a program can have used."""
    formula, mice = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex", crr.datasets.deer_mice()
    res = crr.ConditionalLogitCR.from_formula(formula, mice).fit()
    latent = crr.LatentClassCR.from_formula(formula, mice).fit(n_starts=2)
    census = crr.simulate.census(erroneous=0, rng=1)
    files = census.p_sample, None, census.census
    coverage = crr.CoverageModel(*files, "matched ~ tenure", design=census.design).fit()
    pop = crr.simulate.population([4000, 6000], [[0.6, 0.2] * 2, [0.2, 0.6] * 2], rng=1)
    effort = crr.CatchEffort([1.2, 0.8], [60, 40])
    plan = crr.plan_survey(
        effort,
        capture_probs=[0.5, 0.4],
        population=20_000,
        n_plots=500,
        plot_variance=100,
        budget=20_000,
    )
    effect = crr.RandomEffectCR.from_formula(formula, mice).fit()
    lists = crr.LogLinearCR.from_formula("y1:y4 ~ occasion", pop.seen, interactions=None)
    pooled = crr.pool([crr.chapman(420, 380, m) for m in (296, 304)])
    return [
        *(effect, effect.model, lists, lists.fit(), lists.fit().goodness_of_fit(), lists.search()),
        *(pooled, res.model.describe(), res.get_prediction(), res.heterogeneity_test()),
        *(res, res.model, res.population_size(), res.get_influence(), res.goodness_of_fit()),
        *(res.bootstrap(reps=5, rng=1), res.census_total(mice[mice.y1 == 1])),
        *(latent, latent.model, census, coverage, coverage.match),
        *(pop, crr.takahasi(pop.seen), effort, plan, crr.SurveyDesign(weights=2)),
    ]


def signature(member):
    """A row of name, kind and default for each argument; None for what is not called."""
    if not callable(member) or (isinstance(member, type) and issubclass(member, BaseException)):
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(member).parameters.values()
        if each.name != "self"
    ]


def surface():
    found, owners = {}, []
    for module in (crr, crr.datasets, crr.simulate, crr.theory):
        for name in module.__all__:
            member = getattr(module, name)
            found[f"{module.__name__}.{name}"] = signature(member)
            if isinstance(member, type) and not issubclass(member, BaseException):
                owners.append(member)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        instances = handed_out()
    exported = {each: each.__name__ for each in owners}
    for owner in [*owners, *instances]:
        cls = owner if isinstance(owner, type) else type(owner)
        # The members of a private subclass are promised, but its name is not.
        label = next(exported[each] for each in cls.__mro__ if each in exported)
        for name in (name for name in dir(owner) if name[0] != "_"):
            static = inspect.getattr_static(cls, name, None)
            is_value = static is None or isinstance(static, property | cached_property)
            found[f"{label}.{name}"] = None if is_value else signature(getattr(cls, name))
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in sorted(surface().items()))
    print("{\n" + ",\n".join(lines) + "\n}")
