"""The sampler of the paper's model: a search for the posterior's modes, then sequential Monte Carlo from them."""
