"""The order-book venue: its state, events and exact rules."""
