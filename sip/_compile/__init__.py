"""From formulas to a problem of the core: regions, families, rows and a cost."""
