"""Errors, labels, named tolerances, argument checks and small algebra."""
