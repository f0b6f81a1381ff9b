"""Consolidation: pure and deterministic. The same inputs in the same order give the same tape."""
