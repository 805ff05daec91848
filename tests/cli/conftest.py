from tests.runs.fixtures import finished, problem, unbroken  # noqa: F401
