"""qjax beside its peers. Run `python -m experiments.benchmarks --help`.

To add a benchmark, write a generator that takes `Settings` and yields `Comparison` or `Growth` rows
(`harness.compare` makes the usual one), and name it in `BENCHMARKS` in `__main__.py`.
"""
