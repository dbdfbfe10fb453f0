"""A local venue for trials and replays. Nothing in production imports it."""
