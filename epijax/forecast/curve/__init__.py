"""The machinery that fits the paper's growth curve to each location, and simulates it."""
