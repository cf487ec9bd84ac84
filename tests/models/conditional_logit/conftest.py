from pathlib import Path

import pandas as pd
import pytest

import crr

VGAM = Path(__file__).parent / "vgam"


@pytest.fixture
def two():
    """Simulated: two occasions, a number x and a factor g."""
    return pd.read_csv(VGAM / "two.csv")


@pytest.fixture
def five():
    """Simulated: five occasions with a behavioural response."""
    return pd.read_csv(VGAM / "five.csv")


@pytest.fixture
def mice():
    return crr.datasets.deer_mice()
