"""Searches that wrap a solve: over independent parts, turning points, and the end time."""
