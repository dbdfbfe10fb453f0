"""The FX venue in a sandbox, a replay and a simulation."""
