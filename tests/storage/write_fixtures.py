"""Add a fixture for each model that lacks one in the current format. Old ones are never rewritten.

Run from tests/: python -m storage.write_fixtures
"""

import json
from pathlib import Path

import zoo

import skcopula
from skcopula._storage.archive import VERSION

if __name__ == "__main__":
    folder = Path(__file__).parent / f"format_{VERSION}"
    folder.mkdir(exist_ok=True)
    models = {name: zoo.fitted(name) for name in zoo.cases()} | zoo.fitted_margins()
    for name, model in models.items():
        if (path := folder / f"{name}.skcopula").exists():
            continue
        skcopula.save(model, path)
        rows = zoo.cases()[name].X[:4].to_dict("list") if name in zoo.cases() else None
        answers = {key: value.tolist() for key, value in zoo.stored_answers(model, rows).items()}
        path.with_suffix(".json").write_text(json.dumps({"rows": rows, "answers": answers}) + "\n")
