from tests.designs import atom, cavities, judge, nudged  # noqa: F401
