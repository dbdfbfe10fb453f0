"""The order-book venue's agents."""
