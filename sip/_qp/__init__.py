"""Finite QPs: the backends, the active-set method and the least-loosening LP."""
