"""The FX venue's agents."""
