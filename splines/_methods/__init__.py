"""Problems that are solved by restating them."""
