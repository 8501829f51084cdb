"""The default model's sampler: pure JAX, vmapped over locations and chains."""
