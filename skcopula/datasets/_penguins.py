"""A real table of numbers, labels and gaps."""

from importlib.resources import files

import pandas as pd


def load_penguins() -> pd.DataFrame:
    """Load the species, island, sex and measurements of 344 penguins, as ``read_csv`` gives them.

    Kristen Gorman and the Palmer Station Long Term Ecological Research programme collected the
    data, and Allison Horst, Alison Hill and Kristen Gorman published them under CC0.

    Returns
    -------
    DataFrame of shape (344, 8)
        Three columns of text, four measurements and the year. 19 cells are missing.
    """
    with (files(__package__) / "data" / "penguins.csv").open("rb") as stream:
        return pd.read_csv(stream)
