"""What the package promises as a whole."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import crr

ROOT = Path(__file__).parent.parent
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (crr, crr.datasets, crr.simulate, crr.theory)
    for name in module.__all__
    if callable(getattr(module, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_is_in_the_manual(name):
    assert ">>>" in PUBLIC[name].__doc__
    manual = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/api/*.md"))
    assert re.search(rf":: {name}\b", manual)


def test_a_plot_without_matplotlib_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        crr.chapman(n1=420, n2=380, m=300).plot()


def test_a_fit_loads_neither_matplotlib_nor_dask():
    script = (
        "import runpy, sys; runpy.run_path('docs/quickstart.py', run_name='__main__');"
        "print([name for name in ('matplotlib', 'dask') if name in sys.modules])"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert "\nN = 47.1 " in output
    assert output.splitlines()[-1] == "[]"
