"""The FX venue's contracts, as the chain layer sees them."""
