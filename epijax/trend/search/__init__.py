"""Finding and sampling the posterior of the waves."""
