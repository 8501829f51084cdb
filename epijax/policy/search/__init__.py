"""Eq. 40, for any rule and objective: gradients of a smoothed model point the way, and the exact one keeps score."""
