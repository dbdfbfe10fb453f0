"""The venue's rules, call for call as the contracts have them. Property tests hold the two equal."""
