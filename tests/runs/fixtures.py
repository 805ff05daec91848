import shutil

import pytest

from tests.optimisation import optimise
from tests.runs.helpers import qjax_command, write_problem


@pytest.fixture
def problem(tmp_path):
    return write_problem(tmp_path)


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The folder of a finished run, to be read only."""
    folder = tmp_path_factory.mktemp("unbroken")
    was_on = optimise(True)  # whichever test asks first
    assert qjax_command("solve", write_problem(folder), "--out", folder / "run") == 0
    optimise(was_on)
    return folder / "run"


@pytest.fixture
def finished(unbroken, tmp_path):
    """A copy of it to change."""
    return shutil.copytree(unbroken, tmp_path / "finished")
