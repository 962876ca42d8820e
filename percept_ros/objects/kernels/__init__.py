"""Compiled inner loops of object recognition."""
