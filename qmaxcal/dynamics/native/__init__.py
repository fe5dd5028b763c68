"""The SIMD kernel for CPUs: C++ behind `jax.ffi`, with trajectories in the vector lanes."""
