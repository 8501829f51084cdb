"""Our pooled model: one autoregression of weekly growth for all locations."""
