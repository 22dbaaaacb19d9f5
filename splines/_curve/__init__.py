"""Evaluating, inverting and continuing a trajectory."""
