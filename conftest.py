"""Settings shared by the tests, the docstring examples and the manual's examples."""

import os
import sys

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
# The test workers already fill the cores, and BLAS threads would wait on each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

MISFIT = "ignore:The model does not fit|Models with .* fail the check of fit"


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("misfit"):
            item.add_marker(pytest.mark.filterwarnings(MISFIT))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
