"""A design as parts: the least parts list, tolerances and margins. It works in NumPy, to compile nothing."""

from qjax.bench.optics import cavity_optics
from qjax.bench.parts_list import PartsList, least_parts
from qjax.bench.tolerances import Tolerances, tolerances

__all__ = ["PartsList", "Tolerances", "cavity_optics", "least_parts", "tolerances"]
