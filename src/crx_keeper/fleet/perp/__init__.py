"""The order-book venue, as the fleet keeps and shows it."""
