"""The shared state and the venue's rules, in exact integers. No I/O."""
