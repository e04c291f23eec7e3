"""The search for an answer that passes the checks: solve, check, rescale, solve again."""
