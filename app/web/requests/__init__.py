"""Checks on an incoming HTTP request: its key, its parameters and its body."""
