"""What steers a solver and decides nothing: scaling, surveys and the search for peaks."""
