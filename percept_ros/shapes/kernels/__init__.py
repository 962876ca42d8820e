"""Compiled inner loops of shape detection."""
