"""Compiled inner loops of plane extraction."""
