"""Compiled inner loops of line tracking in events."""
