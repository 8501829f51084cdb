"""What needs to know every model: opening a run folder, and reading a study file."""

from epijax.studies.load import load
from epijax.studies.study import Study, read_study

__all__ = ["Study", "load", "read_study"]
