"""Systems of python-control and SciPy."""
