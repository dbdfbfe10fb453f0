"""The FX venue, as the fleet keeps and shows it."""
