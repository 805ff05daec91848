"""Descent on any pytree, from many starts at once. Nothing here knows control theory.

From the bottom up: an Optax transformation gives a direction (`optimizers`), `line_search` a length, and
`descent` one step. An `Objective` says what to evaluate and how to adapt between `rounds` of steps, which
run for all starts in `batches`. `implicit` differentiates the minimum, and `minimization` joins them all.
"""
