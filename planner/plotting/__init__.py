"""Pictures and animations, on bare Matplotlib figures: no pyplot and no global state.

This file imports nothing, so that a command can check a picture's name without loading Matplotlib.
"""

STILL_SUFFIXES = (".png", ".svg", ".pdf")
PICTURE_SUFFIXES = (*STILL_SUFFIXES, ".gif", ".html")
