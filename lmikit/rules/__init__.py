"""Derivation steps, one a file. Each returns a `Step`."""
