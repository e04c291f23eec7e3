"""The checks that stand between a solver's answer and a status."""
