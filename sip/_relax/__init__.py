"""From a problem and some points to a finite problem and a candidate."""
