"""The order-book venue's contracts, as the chain layer sees them."""
