"""Homotopy maps and curve trackers. Knows nothing of control or robots."""
