"""Vanderbei's interior-point method for large sparse programs.

`barrier` holds the iteration, `acceptance` its filter, and `models` the two problems that it is run
on. `search` takes it from a guess to a minimum, or to the reason why none was found.
"""
