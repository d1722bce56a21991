"""Vanderbei's interior-point method for large sparse programs.

`barrier` holds the iteration, `models` the two problems that it is run on, and `search` takes it
from a guess to a Kuhn-Tucker point or to the reason why there is none.
"""
