"""A world of solids as the solver sees it, for bodies that are made of balls."""
