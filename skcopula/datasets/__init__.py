"""Small real data sets, and simulators with a known truth."""

from ._bacon_and_eggs import load_bacon_and_eggs
from ._baskets import load_tafeng_bundle, make_baskets
from ._exposures import make_media_panel
from ._masked import make_masked_customers
from ._mixed import make_mixed_data
from ._penguins import load_penguins
from ._site_visits import make_site_visits
from ._transactions import load_cdnow, make_transactions

__all__ = [
    "load_bacon_and_eggs",
    "load_cdnow",
    "load_penguins",
    "load_tafeng_bundle",
    "make_baskets",
    "make_masked_customers",
    "make_media_panel",
    "make_mixed_data",
    "make_site_visits",
    "make_transactions",
]
