"""Relations that hold in every row of a table, for the synthesizer and the imputers."""

from ._determines import Determines
from ._only_if import OnlyIf
from ._order import Order
from ._search.find import find_rules
from ._totals import Product, Sum

__all__ = ["Determines", "OnlyIf", "Order", "Product", "Sum", "find_rules"]
