"""Polynomial homotopy: every isolated root of a system, and the global minimum of a program."""
