"""Compartment systems, the diffrax solve, inversion from deaths, and generation intervals and delays."""

from epijax.dynamics.compartments import SEIHRD, SEIRD, SIHRD, SIR, State, System, derivatives
from epijax.dynamics.solve import solve as solve
from epijax.dynamics.solve import step as step

__all__ = ["SEIHRD", "SEIRD", "SIHRD", "SIR", "State", "System", "derivatives"]
