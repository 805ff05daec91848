"""Running a traced program in NumPy. For a small calculation that runs once, that beats compiling it.

It knows the primitives that qjax uses, and gives a program back to XLA when it meets another, or when the
work grows to what compiling would have cost. Results differ from XLA's by rounding.
"""

from qjax._jax.interpreter.listing import Listing, NeedsCompiling, listing_of
from qjax._jax.interpreter.scope import interpreting

__all__ = ["Listing", "NeedsCompiling", "interpreting", "listing_of"]
