"""What each of the contract's functions would do, event for event."""
