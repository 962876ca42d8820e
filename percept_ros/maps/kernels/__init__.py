"""Compiled inner loops of drawing maps."""
