"""Lockdown policy in the Econ-SAIRD model: welfare that JAX can differentiate, scenarios and optimal rules."""

from epijax.policy.fitting import fit
from epijax.policy.model import Outcome, simulate, welfare
from epijax.policy.result import PolicyFit
from epijax.policy.rules import Adaptive, Fixed, Flexible, Rule
from epijax.policy.search import Optimum, optimise

__all__ = [
    "Adaptive",
    "Fixed",
    "Flexible",
    "Optimum",
    "Outcome",
    "PolicyFit",
    "Rule",
    "fit",
    "optimise",
    "simulate",
    "welfare",
]
