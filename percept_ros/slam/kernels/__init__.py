"""Compiled inner loops of registration."""
