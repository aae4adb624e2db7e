"""Reach and frequency: whom a schedule reaches, and which schedule to buy."""

from ._exposure import ExposureDistribution, exposure_distribution
from ._planning import Plan, plan_schedule, reach_curve

__all__ = ["ExposureDistribution", "Plan", "exposure_distribution", "plan_schedule", "reach_curve"]
