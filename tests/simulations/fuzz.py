"""Feed damaged input to a reader or to load: only crr's own errors may come out.

Run: python -m tests.simulations.fuzz TARGET [SECONDS] [SEED], on Linux. The process is capped at
2 GB of address space, and a case at 10 s of CPU.
"""

import contextlib
import copy
import decimal
import io
import json
import random
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import crr
from tests.storage.make_fixtures import FOLDER, FUNCTIONS, mice

WORDS = ["0", "1", "10", "011", ";", "/*", "*/", ".", ",", "-", "-1", "2", "1e9", "1e999", "nan"]
WORDS += ["inf", "1.5", "1_0", "'0", "A", "µ", "\u0663", "\u2212", "", " ", "\t", "\n", "\r", "\0"]
WORDS += ["\x1a", "\xa0", "\ufeff", "9" * 400, "1" * 1100, "1 " * 2100]
WORDS += ["glabel(1)=a;", "glabel(2)=a;", "glabel(", "comment", "proc title x;", "1.1", "-0"]
CELLS = [None, np.nan, pd.NA, pd.NaT, True, 0, 1, -1, 101, 10**17, 10**30, 10**1100, 1.0, 0.5]
CELLS += [1e15, 1e300, np.inf, 1j, b"01", (0, 1), [1], {}, pd.Timestamp("2024"), np.float32(11)]
CELLS += [decimal.Decimal(text) for text in ("11", "NaN", "1e2000", "1e-2000")]
DTYPES = [object, object, None, None, str, "string", "category", "Int64", "float32", "Float64"]
VALUES = [None, True, False, 0, 1, -1, 2, 7, 10**6, 10**12, 10**400, 0.5, 1e308, 1e-320, "", "nan"]
VALUES += ["inf", "y1", "sex", "plot", "occasion", "caught_before", "../x", [], {}, [[]], [0]]
VALUES += [["a"], {"type": "tuple", "value": []}, {"form": "value", "value": 10**11}]
# Formulas are made by putting an atom, or another shape, in place of each @.
ATOMS = """
    Q('weight') Q('sex') Q('plot') Q('occasion') 9 999999999 0 -1.5 'a' '%999999999d' None [1,2]
    [[1],[2]] np np.pi np.e Q halved Sum True ()
"""
SHAPES = """
    (@+@) (@-@) (@*@) (@/@) (@**@) (@%@) (@//@) (@<<@) (@&@) (@|@) (@==@) (@<@) ((@)and(@)) -@ ~@
    [@] @[@] @.T @(@) I(@) C(@,@) C(@,levels=@) halved(@) abs(@) round(@,@) te(@,@) np.log(@)
    np.power(@,@) np.add(@,@,@) np.where(@,@,@) np.isin(@,@) np.clip(@,@,@) np.ones(@) np.array(@)
    np.interp(@,@,@) center(@,mean=@) cr(@,knots=[9,12]) eval(@)
    bs(@,knots=[12],degree=@,lower_bound=0,upper_bound=@)
"""


def spoil(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 1, 1, 4, len(data)])] = rng.randbytes(
            rng.choice([0, 1, 4])
        )
    return bytes(data)


def history(rng, length, dots=False):
    return "".join(rng.choices("011" + "." * dots, k=length))


def inp_case(rng, folder):
    length, width, words = rng.randint(1, 9), rng.randint(1, 3), []
    for _ in range(rng.randint(0, 8)):
        words += [history(rng, length, rng.random() < 0.2)]
        words += [*rng.choices([*"0012", "-1"], k=width), ";", "/* é */\n"]
    for _ in range(rng.choice([0, 1, 1, 2, 6])):
        at = rng.randrange(len(words) + 1)
        words[at : at + rng.randint(0, 1)] = [rng.choice(WORDS)]
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    content = " ".join(words).encode(encoding, errors="replace")
    counts = [None] * 8 + [1, 1, 2, width, 0, -1, 10**12, 1.5, "y1", [], ["a", 2], [None], [[1]]]
    file = io.BytesIO(spoil(content, rng) if rng.random() < 0.2 else content)
    arguments = [width] if rng.random() < 0.6 else rng.choices(counts, k=2)
    frame = crr.read_inp(file, *arguments)
    assert (frame["freq"] > 0).all() and frame.filter(regex=r"^y\d").any(axis=1).all()


def histories_case(rng, folder):
    length, form = rng.choice([1, 2, 5, 16, 25]), rng.choice([str, int, float])
    values = [form(history(rng, length, form is str)) for _ in range(rng.randint(0, 6))]
    values += rng.choices(CELLS + WORDS, k=rng.choice([0, 0, 1, 2]))
    column = pd.Series(np.fromiter(values, object), dtype=object)
    with contextlib.suppress(Exception):  # not every list has every dtype
        column = pd.Series(values, dtype=rng.choice(DTYPES))
    count = rng.choice([None] * 6 + [length, length + 1, 0, 10**12, "3", 2.0])
    frame = crr.expand_histories(column.to_frame("ch"), "ch", n_occasions=count)
    assert len(frame) == len(values) and frame.iloc[:, 1:].isin([0, 1, np.nan]).all(axis=None)


def column_of(rng, usual, size):
    values = rng.choices(usual, k=size)
    if size and rng.random() < 0.15:
        values[rng.randrange(size)] = rng.choice(CELLS + WORDS)
    column = pd.Series(np.fromiter(values, object), dtype=object)
    with contextlib.suppress(Exception):  # not every list has every dtype
        column = pd.Series(values, dtype=rng.choice([None] * 9 + DTYPES))
    return column


def log_case(rng, folder):
    size = rng.randint(0, 14)
    usual = {"tag": rng.choice([[1, 2, 3], "ab-"]), "night": [1, 2, 3], "x": [0, 1], "grid": "n"}
    log = pd.DataFrame({name: column_of(rng, values, size) for name, values in usual.items()})
    rule = rng.choice(["first", "last", "mean", "mode", None, 1])
    choices = {
        "covariates": [[], [], {"x": rule}, {"x": rule}, "x", 3, [["x"]]],
        "caught": ["x", "x", "tag", 1],
        "unmarked": [["-"], [None], "-", [rng.choice(CELLS)]],
        "schedule": [log[["grid", "night"]], log[["night"]], log[["x"]], log.head(0), 1],
    }
    options = {name: rng.choice(each) for name, each in choices.items() if rng.random() < 0.5}
    frame = crr.pivot_captures(log, rng.choice(["tag", ["grid", "tag"]]), "night", **options)
    assert frame.filter(regex=r"^y\d").sum().sum() <= size


def removals_case(rng, folder):
    size = rng.randint(0, 4)
    data = pd.DataFrame({name: column_of(rng, [0, 0, 3, 8, None], size) for name in "abc"})
    frame = crr.expand_removals(data, rng.choice([["a", "b"]] * 6 + ["a", [1, 2], [[], 1], None]))
    assert len(frame) >= size and (frame["freq"] >= 0).all()


@cache
def samples():
    found = []
    for path in sorted(FOLDER.parents[1].glob("*/**/*.crr")):
        with zipfile.ZipFile(path) as archive:
            found.append({name: archive.read(name) for name in archive.namelist()})
    return found


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def places(node):
    """Every (container, key), with only the start of a long list."""
    for key in list(node) if isinstance(node, dict) else range(min(len(node), 14)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def code(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(ATOMS.split()[: rng.choice([3, 6, None])])
    first, *rest = rng.choice(SHAPES.split()).split("@")
    return first + "".join(code(rng, depth - 1) + piece for piece in rest)


def edit_manifest(manifest, rng):
    everywhere = list(places(manifest))
    holder, key = rng.choice(everywhere)
    how = rng.random()
    if how < 0.2 and (factors := [each for each, name in everywhere if name == "code"]):
        rng.choice(factors)["code"] = code(rng, rng.randint(1, 4))
    elif how < 0.3:
        del holder[key]
    elif how < 0.6:
        holder[key] = copy.deepcopy(rng.choice(VALUES))
    else:
        # A value from a field of the same name or type gets past the first checks.
        alike = [of[k] for of, k in everywhere if k == key or type(of[k]) is type(holder[key])]
        holder[key] = copy.deepcopy(rng.choice(alike))


def edit_array(raw, rng):
    if len(raw) < 8 or len(raw) % 8:
        return bytes(rng.choice([byte, byte, 0, 127, 255]) for byte in raw)
    values = np.frombuffer(raw, rng.choice(["<f8", "<i8"])).copy()
    odd = [0, -1, 2**62] + [np.nan, np.inf, 1e300, 1e-300] * (values.dtype.kind == "f")
    values[rng.choice([slice(None), rng.randrange(len(values))])] = rng.choice(odd)
    return values.tobytes()


def load_case(rng, folder):
    members, how = dict(rng.choice(samples())), rng.random()
    if how < 0.7:
        manifest = json.loads(members["manifest.json"])
        for _ in range(rng.choice([1, 1, 1, 3])):
            edit_manifest(manifest, rng)
        members["manifest.json"] = json.dumps(manifest)
    elif how < 0.85:
        name = rng.choice(list(members)[1:])
        members[name] = edit_array(members[name], rng)
    path = Path(folder) / "case.crr"
    path.write_bytes(zipped(members) if how < 0.85 else spoil(zipped(members), rng))
    res = crr.load(path, functions=FUNCTIONS)
    uses = [lambda: str(res.summary()), res.population_size, lambda: res.total("weight", by="sex")]
    if hasattr(res, "predict"):
        uses.append(lambda: res.predict(new_rows()))
    else:
        uses += [res.factors, lambda: res.coverage_table(by="sex")]
    for use in uses:
        with contextlib.suppress(crr.CRRError):
            use()


new_rows = cache(mice)
TARGETS = {"read_inp": inp_case, "expand_histories": histories_case, "load": load_case}
TARGETS |= {"pivot_captures": log_case, "expand_removals": removals_case}


def run_case(target, seed, folder):
    """'result' or 'refused'; anything else is raised."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            TARGETS[target](random.Random(seed), folder)
        except crr.CRRError:
            return "refused"
    return "result"


class TooSlow(BaseException):
    pass


def too_slow(*_):
    raise TooSlow


def main(target, seconds="600", seed="0"):
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30, 2 * 2**30))
    signal.signal(signal.SIGVTALRM, too_slow)
    outcomes, places_seen, seed = Counter(), set(), int(seed)
    end = time.monotonic() + float(seconds)
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < end:
            signal.setitimer(signal.ITIMER_VIRTUAL, 10)
            try:
                outcomes[run_case(target, seed, folder)] += 1
            except (Exception, TooSlow) as error:
                outcomes["FAILED"] += 1
                frames = traceback.extract_tb(error.__traceback__)
                ours = [
                    f"{Path(f.filename).name}:{f.lineno}" for f in frames if "crr" in f.filename
                ]
                if (place := (type(error), *ours[-3:])) not in places_seen:
                    places_seen.add(place)
                    print(f"seed {seed}: {error!r:.150} at {ours[-3:]}", flush=True)
            seed += 1
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(
        f"{target}: {outcomes.total():,} cases, {dict(outcomes)}, "
        f"{usage.ru_utime:.0f} s of CPU, peak {usage.ru_maxrss / 1024:.0f} MB"
    )
    return outcomes["FAILED"] > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
