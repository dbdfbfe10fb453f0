"""The agents. Each reads a view, returns what is due, and does no I/O."""
