"""Optimal control problems in λ: their statement, their two forms and their kernels."""
