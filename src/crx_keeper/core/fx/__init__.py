"""The FX venue's state, events and rules."""
