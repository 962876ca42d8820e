"""Compiled pose arithmetic, and inline C functions that several capabilities' kernels share."""
