"""Run this planner beside its peers, and report who did better.

The entry points are `planner.run_comparison` and `planner.plan_many`. A planner of one's own
takes part as a `planner.compare.peers.Peer` that returns a `planner.compare.runs.Answer`.
"""
