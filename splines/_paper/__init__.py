"""The method of Nagahara and Martin, through the core."""
