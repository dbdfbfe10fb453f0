"""The order-book venue in a sandbox, a replay and a simulation."""
