"""Run a function of a script with the crr of the last release, which git unpacks."""

import io
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

RELEASE = "7ea7bf4"
ROOT = Path(__file__).parents[2]
_CALL = """
import importlib, pickle, sys, crr, pathlib
assert pathlib.Path(crr.__file__).parents[1].samefile("."), crr.__file__
module, name, arguments = pickle.load(sys.stdin.buffer)
pickle.dump(getattr(importlib.import_module(module), name)(*arguments), sys.stdout.buffer)
"""


@contextmanager
def release():
    """A folder with the released crr and today's tests."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "crr"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        shutil.copytree(ROOT / "tests", Path(folder) / "tests")
        yield folder


def call(folder, module, name, *arguments):
    """In a new process, whose crr is that of ``folder``: a ``release()``, or ``ROOT``."""
    found = subprocess.check_output(
        [sys.executable, "-c", _CALL],
        input=pickle.dumps((module, name, arguments)),
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
    )
    return pickle.loads(found)
