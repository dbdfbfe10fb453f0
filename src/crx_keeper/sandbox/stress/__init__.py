"""The parts of `stress` that are the same for every kind of venue."""
