"""What can be asked of a plan. Each task follows `planner.planning.transcription.Task`."""
