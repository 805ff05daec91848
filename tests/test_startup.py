import subprocess
import sys

import pytest


def printed(code):
    return subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True
    ).stdout.strip()


@pytest.mark.parametrize("freezes", [False, True])
def test_an_import_leaves_the_collector_as_the_program_had_it(freezes):
    code = f"""
import gc, weakref
class Cycle: pass
cycle = Cycle(); cycle.itself = cycle; watched = weakref.ref(cycle)
if {freezes}: gc.freeze()
import qjax
del cycle; gc.collect()
print(gc.isenabled(), watched() is not None)
"""
    assert printed(code) == f"True {freezes}"


def test_the_quick_import_of_matplotlib_draws_the_same_plot():
    code = """
from qjax.report.style import import_matplotlib, render
{}
def draw(ax):
    ax.plot([1, 2], [3, 5], label="a")[0].set(linewidth=3)
    ax.set(xscale="log", ylim=(0, 9))
    ax.legend()
print(render(draw, "svg"))
"""
    assert printed(code.format("import_matplotlib()")) == printed(code.format(""))
