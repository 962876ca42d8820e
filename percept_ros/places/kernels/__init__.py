"""The compiled loops of place recognition."""
