"""Optimal-control path planning by probability-one homotopy."""
