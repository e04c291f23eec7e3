"""Symbolic sizes, expressions and inequalities."""
