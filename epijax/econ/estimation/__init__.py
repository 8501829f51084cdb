"""Finding the posterior's mode and the draws around it, by the structure of counties within states."""
