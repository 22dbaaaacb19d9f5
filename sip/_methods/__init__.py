"""The methods that propose candidates: exchange, uniform grids and SQP."""
