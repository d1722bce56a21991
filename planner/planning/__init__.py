"""From a scenario to a verified plan, once or in a receding horizon."""
