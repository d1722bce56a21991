"""Scenario, plan and foreign files, in and out."""

from planner.formats.examples import example, example_names, example_text
from planner.formats.files import atomic_write, check_writable
from planner.formats.movingai import MapQuery, load_queries
from planner.formats.obstacles import load_obstacles, load_zones
from planner.formats.plans import PLAN_SUFFIXES, save_plan
from planner.formats.scenarios import load
from planner.formats.trajectories import load_plan

__all__ = [
    "PLAN_SUFFIXES",
    "MapQuery",
    "atomic_write",
    "check_writable",
    "example",
    "example_names",
    "example_text",
    "load",
    "load_obstacles",
    "load_plan",
    "load_queries",
    "load_zones",
    "save_plan",
]
