"""Coherent quantum feedback controller design in JAX."""
