"""The Econ-SIR and spatial Econ-SAIRD models of Bognanni, Hanley, Kolliner and Mitman (2020)."""

from epijax.data.counties.panel import CountyPanel
from epijax.data.counties.reading import read
from epijax.econ.fitting import fit
from epijax.econ.forecasting.backtest import backtest
from epijax.econ.forecasting.result import EconForecast
from epijax.econ.minimal import EconSIR
from epijax.econ.model import Flows, Parameters, State, advance
from epijax.econ.published import table_2
from epijax.econ.result import EconFit, EconSimulation
from epijax.econ.rollout import History, replay, rollout, run
from epijax.econ.simulation import simulate
from epijax.econ.wedges import Wedges

__all__ = [
    "CountyPanel",
    "EconFit",
    "EconForecast",
    "EconSIR",
    "EconSimulation",
    "Flows",
    "History",
    "Parameters",
    "State",
    "Wedges",
    "advance",
    "backtest",
    "fit",
    "read",
    "replay",
    "rollout",
    "run",
    "simulate",
    "table_2",
]
