"""The systems that explain the data."""
