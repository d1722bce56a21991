"""Obstacles, their growth, their neighbourhoods and the routes between them."""
