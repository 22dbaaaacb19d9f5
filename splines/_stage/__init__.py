"""Stage-structured QPs, and who solves them."""
