"""The parts of the price reader. `inputs.price_file` puts them together."""
