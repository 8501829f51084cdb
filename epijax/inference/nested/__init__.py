"""A nested Laplace approximation of a NumPyro model whose parameters belong to a unit, to a group of units, or to all.

A joint mode would shrink every effect's scale to zero. So the scales are set where their posterior peaks with the
effects integrated out by a Gaussian, as restricted maximum likelihood does for a linear mixed model. Make a
`posterior.Posterior` of the model and its blocks, give it to `mode.find_mode`, and the mode to `draws` or `nuts`.
"""
