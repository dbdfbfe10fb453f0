"""A keeper fleet for on-chain FX forwards."""
