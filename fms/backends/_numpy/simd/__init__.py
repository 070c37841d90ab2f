"""Vectors of 16 floats, panels of them, and raw pointers."""
