"""Run this planner beside its peers, and report who did better."""
