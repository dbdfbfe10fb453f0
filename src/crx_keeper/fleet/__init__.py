"""The daemon: configuration, supervision, dispatch, metrics and HTTP."""
