"""C on plain arrays, built with the package, and its one binding."""
