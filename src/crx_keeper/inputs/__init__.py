"""Reading what users hand us, as they really save it."""
