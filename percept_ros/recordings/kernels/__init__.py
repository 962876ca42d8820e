"""Compiled inner loops of the file readers."""
