"""The Youla parameterisation of all stabilising controllers, and the realizability constraint on Q."""

from qjax.youla.controller import controller_from_q, generator, q_from_controller
from qjax.youla.factors import CoprimeFactors, coprime_factors, repair_bezout
from qjax.youla.fractions import lft_to_mfd, mfd_to_lft
from qjax.youla.matching import ModelMatching, h2_gradient, model_matching
from qjax.youla.parameter import YoulaParameter
from qjax.youla.unitarity import constraint, constraint_terms, exact_constraint

__all__ = [
    "CoprimeFactors",
    "ModelMatching",
    "YoulaParameter",
    "constraint",
    "constraint_terms",
    "controller_from_q",
    "coprime_factors",
    "exact_constraint",
    "generator",
    "h2_gradient",
    "lft_to_mfd",
    "mfd_to_lft",
    "model_matching",
    "q_from_controller",
    "repair_bezout",
]
