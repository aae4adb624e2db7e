import numpy as np
import pandas as pd
import pytest

from skcopula import GaussianCopulaDensity
from skcopula._reading.brackets import edges_from_labels, read_bracket
from skcopula.exceptions import DataWarning

INF = np.inf


@pytest.mark.parametrize(
    ("label", "ends"),
    [
        ("$50-75k", (50e3, 75e3)),
        ("50K \u2013 75", (50e3, 75e3)),
        ("$50 to $75 thousand", (50e3, 75e3)),
        ("income_10k_15k", (1e4, 15e3)),
        ("$500-1k", (500, 1e3)),
        ("5,000-10k", (5e3, 1e4)),
        ("$500K-$1.5M", (5e5, 1.5e6)),
        ("$1-2 million", (1e6, 2e6)),
        ("$1M+", (1e6, INF)),
        ("$1 million or more", (1e6, INF)),
        ("10.000 - 19.999 \u20ac", (1e4, 19_999)),
        ("10 000 to 20 000", (1e4, 2e4)),
        ("\u20b91,00,000 to \u20b92,50,000", (1e5, 2.5e5)),
        ("$25,000 but less than $50,000", (25e3, 5e4)),
        ("18 to under 25", (18, 25)),
        ("Between 18 and 24", (18, 24)),
        ("20 and 21 years", (20, 21)),
        ("Age 25-34", (25, 34)),
        ("-10 to -5", (-10, -5)),
        ("10%-20%", (10, 20)),
        (".50 to .99", (0.5, 0.99)),
        ("6-12 months", (6, 12)),
        ("(17.5, 24.0]", (17.5, 24)),
        ("[65, inf)", (65, INF)),
        ("Up to \u00a315k", (-INF, 15e3)),
        ("No more than 5", (-INF, 5)),
        ("At least 65", (65, INF)),
        ("65 and up", (65, INF)),
        ("\u2265 65", (65, INF)),
        ("Built 1939 or earlier", (-INF, 1939)),
        ("21 years", (21, 21)),
        *(
            (unclear, None)
            for unclear in [
                "$750-1M",
                "1-5m",
                "1.250 to 1.499",
                "1 month to 2 years",
                "2 adults with 3 children",
                "5 crore or more",
                "$5T+",
                "75-50",
                "1990s",
                "5",
            ]
        ),
    ],
)
def test_labels_as_a_person_reads_them(label, ends):
    assert read_bracket(label) == ends


def test_edges():
    assert edges_from_labels(["Under $25k", "$25-49k", "$50k+"]) == [25e3, 50e3]
    assert edges_from_labels(["Under 18", "18 to 24", "30 or more"]) is None


def test_random_labels_are_read_exactly_or_refused(rng):
    def written(value):
        forms = [f"{value}", f"{value:,}", f"{value / 1e3:g}k", f"{value / 1e3:g} thousand"]
        return rng.choice([*forms, f"{value / 1e6:g}M", f"{value:,}.00"])

    for _ in range(1500):
        low = int(rng.integers(1, 900)) * 1000
        high, sign = low + int(rng.integers(1, 900)) * 1000, rng.choice(["$", "\u20ac", "USD "])
        joint = rng.choice(["-", " to ", " \u2013 ", " and "])
        label = f"{sign}{written(low)}{joint}{sign}{written(high)}"
        assert read_bracket(label) == (low, high), label
        letters = list(label)
        letters[rng.integers(len(letters))] = rng.choice(list("0.,-+e([ km\x00\u0663"))
        ends = read_bracket("".join(letters))
        assert ends is None or ends[0] <= ends[1]


@pytest.mark.parametrize(
    ("levels", "meant"),
    [
        (["high", "low", "medium"], "'low', 'medium', 'high'"),
        (["1", "10", "2"], "'1', '2', '10'"),
        (["18-24", "25+", "Under 18"], "'Under 18', '18-24', '25"),
    ],
)
def test_levels_that_were_only_sorted(levels, meant):
    X = pd.DataFrame({"size": pd.Categorical(levels * 5, ordered=True), "x": np.arange(15.0)})
    with pytest.warns(DataWarning, match=f"'size' has its levels in alphabetical order.*{meant}"):
        GaussianCopulaDensity().fit(X)
    X["size"] = pd.Categorical(["bad", "good", "great"] * 5, ordered=True)
    GaussianCopulaDensity().fit(X)
