"""Rebuilds an order book from its events."""
