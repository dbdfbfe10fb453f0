"""Pyth: the Hermes client, the update format, and the guards on a price."""
