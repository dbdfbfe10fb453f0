"""Talking to an EVM node: reading logs, signing and sending."""
