"""How often the 95% intervals of the ZIP-code and reach models hold the truth."""

import sys
from pathlib import Path

import pandas as pd
from harness import main
from joblib import Parallel, delayed

sys.path.append(str(Path(__file__).parents[1]))
from known_truth import panel_study, zip_study

SEEDS = range(2000, 2300)  # not those of the tests


def show(study, **case):
    runs = Parallel(-1)(delayed(study)(seed, **case) for seed in SEEDS)
    for name, share in pd.DataFrame(runs).mean().items():
        met = "yes" if 0.92 <= share <= 0.98 else "NO"
        target = "| none |" if "own summary" in name else f"| 92% to 98% | {met}"
        print(f"| {name} | {share:.1%} {target} | {case} |", flush=True)


def survey_error():
    show(zip_study, respondents=500, customers=20_000, compare=True)
    show(zip_study, respondents=2000, customers=100_000)
    show(zip_study, respondents=500, customers=5000, shift=1.0)


def table_error():
    show(zip_study, respondents=2000, customers=5000, counted=300)
    show(zip_study, respondents=20_000, customers=20_000, zips=30, counted=100)


def few_groups():
    show(zip_study, respondents=2000, customers=1655, zips=50, effect=0.05)
    show(zip_study, respondents=2000, customers=400, zips=10)
    show(zip_study, respondents=2000, customers=400, zips=10, counted=300)


def reach():
    show(panel_study)
    show(panel_study, asked=0.2)
    show(panel_study, asked=0.2, page_views=True)


if __name__ == "__main__":
    main([survey_error, table_error, few_groups, reach])
