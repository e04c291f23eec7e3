"""From a statement and its data to a well-scaled conic problem."""
