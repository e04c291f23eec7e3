"""The five experiments of section VII of the paper."""
