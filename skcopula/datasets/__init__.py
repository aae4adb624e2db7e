"""Small real data sets, and simulators with a known truth."""

from ._bacon_and_eggs import load_bacon_and_eggs
from ._mixed import make_mixed_data

__all__ = ["load_bacon_and_eggs", "make_mixed_data"]
