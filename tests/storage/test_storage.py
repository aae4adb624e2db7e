import hashlib
import inspect
import io
import json
import pickle
import tracemalloc
import zipfile
from copy import deepcopy
from datetime import date
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
import skops.io
import zoo
from sklearn.base import BaseEstimator
from sklearn.cluster import KMeans
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import RepeatedKFold
from sklearn.pipeline import make_pipeline

import skcopula
from skcopula._runtime import DECLARED, stored_name
from skcopula._storage.classes import STORED_CLASSES, _with_subclasses
from skcopula.margins import Normal
from skcopula.margins._base.margin import Margin

FIXTURES = sorted(Path(__file__).parent.glob("format_*/*.skcopula"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.skcopula"


def reloaded(model, path):
    skcopula.save(model, path)
    return skcopula.load(path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The margins of .* are scikit-learn estimators")
@pytest.mark.parametrize("name", zoo.cases())
def test_every_way_of_saving_keeps_the_answers(name, path):
    model, (_, X, y) = zoo.fitted(name), zoo.cases()[name]
    rows = X[:10], None if y is None else y[:10]
    expected = zoo.answers(model, *rows)
    joblib.dump(model, path)
    copies = [joblib.load(path), pickle.loads(pickle.dumps(model)), reloaded(model, path)]
    given_frames = any(isinstance(own, pd.DataFrame) for own in model.get_params().values())
    if not given_frames and not name.endswith("scipy"):
        data = skops.io.dumps(model)
        copies.append(skops.io.loads(data, trusted=skops.io.get_untrusted_types(data=data)))
    for copy in copies:
        np.testing.assert_equal(zoo.answers(copy, *rows), expected)
        assert vars(copy).keys() == vars(model).keys()
        if hasattr(model, "summary"):
            pd.testing.assert_frame_equal(copy.summary(), model.summary())


@pytest.mark.parametrize("file", FIXTURES, ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_released_files_open(file):
    kept, model = json.loads(file.with_suffix(".json").read_text()), skcopula.load(file)
    result = zoo.stored_answers(model, kept["rows"])
    assert type(model).__name__ == file.stem.split("-")[0]
    assert model.get_params() is not None  # fails if a later argument was not migrated
    for method, values in kept["answers"].items():
        np.testing.assert_allclose(result[method], values, rtol=1e-6, atol=1e-9)


def test_a_density_of_format_1_gains_what_it_lacked(path):
    old = skcopula.load(Path(__file__).parent / "format_1" / "GaussianCopulaDensity.skcopula")
    assert vars(old).keys() == vars(zoo.fitted("GaussianCopulaDensity")).keys()
    assert old.method_ == old.method == "pairwise"
    draws = old.sample(20, random_state=0)
    np.testing.assert_array_equal(reloaded(old, path).predict(draws), old.predict(draws))


def test_every_class_can_be_saved_and_has_a_fixture():
    public = {name for name in skcopula.__all__ if name[0].isupper()}
    assert public | set(skcopula.margins.__all__) <= {file.stem for file in FIXTURES}
    stored = b"".join(zipfile.ZipFile(file).read("model.json") for file in FIXTURES).decode()
    leaves = [name for name, cls in STORED_CLASSES.items() if not cls.__subclasses__()]
    assert [name for name in leaves if f'"{name}"' not in stored] == []
    todo = [Margin]
    while todo:
        cls = todo.pop()
        todo += cls.__subclasses__()
        if cls.__module__.startswith("skcopula") and not cls.__subclasses__():
            assert stored_name(cls) in STORED_CLASSES


@pytest.mark.slow
@pytest.mark.parametrize("name", zoo.cases())
def test_a_file_holds_declared_state_and_what_the_user_attached(name, path):
    model = deepcopy(zoo.fitted(name))
    model.trained_on, model._scratch = "March", np.zeros(3)
    assert reloaded(model, path).trained_on == "March"
    text = zipfile.ZipFile(path).read("model.json").decode()
    assert "scratch" not in text
    # So a private name can change. A scikit-learn estimator is stored with its version.
    assert '"_' not in text.replace('"_sklearn_version"', "")


def test_no_declared_name_hides_an_argument():
    for cls in (cls for cls in STORED_CLASSES.values() if issubclass(cls, BaseEstimator)):
        declared = {key for base in cls.__mro__ for key in DECLARED.get(base, {})}
        assert not declared & set(inspect.signature(cls).parameters), cls


def test_the_survey_is_left_out(path):
    model = zoo.fitted("ConditionalAverageImputer")
    assert reloaded(model, path).survey is None
    with zipfile.ZipFile(path) as archive:
        content = b"".join(archive.read(name) for name in archive.namelist())
    pd.testing.assert_frame_equal(reloaded(model.marginals, path).mean, model.marginals.mean)
    answer = model.survey["home_value"].iloc[0]
    assert not any(np.float64(value).tobytes() in content for value in (answer, np.log(answer)))


def test_pipelines_labels_and_generators(path):
    X = pd.DataFrame({("a", 1): [1.5, 2, np.nan, 4] * 9, date(2024, 1, 2): [3, 1, 2, 5] * 9})
    X["band"] = pd.cut([1, 5, 9] * 12, [0, 3, 6, 10])
    X.columns = pd.Index([("a", 1), date(2024, 1, 2), 7], tupleize_cols=False)
    for rng in (np.random.default_rng(1), np.random.RandomState(1)):
        density = skcopula.GaussianCopulaDensity(discrete=X.columns[1:], random_state=rng).fit(X)
        pd.testing.assert_frame_equal(reloaded(density, path).sample(9), density.sample(9))
    imputer = skcopula.CopulaImputer(FrozenEstimator(density))
    pipeline = make_pipeline(imputer, skcopula.CopulaRegressor()).fit(X, np.arange(36.0) % 4)
    np.testing.assert_array_equal(reloaded(pipeline, path).predict(X), pipeline.predict(X))
    search = skcopula.CensoredCopulaGraphicalModelCV(cv=RepeatedKFold(n_splits=3, n_repeats=2))
    assert reloaded(search, path).cv.get_n_splits() == 6


def test_routing_requests_and_output_settings_are_kept(path):
    with sklearn.config_context(enable_metadata_routing=True):
        model = skcopula.GaussianCopulaDensity().set_fit_request(sample_weight="visits")
    copy = reloaded(model.set_output(transform="pandas").fit(np.eye(3)), path)
    assert copy.get_metadata_routing().fit.requests == {"sample_weight": "visits"}
    assert isinstance(copy.transform(np.eye(3)), pd.DataFrame)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    skcopula.save(Normal(1, 2), path)
    with pytest.raises(TypeError, match=r"Pipeline\.steps\['kmeans'\] holds KMeans"):
        skcopula.save(make_pipeline(KMeans(), skcopula.CopulaImputer()), path)
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError("disk full")))
    with pytest.raises(OSError, match="disk full"):
        skcopula.save(Normal(3, 4), path)
    assert skcopula.load(path).mu == 1
    assert list(path.parent.iterdir()) == [path]


def test_damaged_and_foreign_files(path):
    model = zoo.fitted("BGNBDRegressor")
    skcopula.save(model, path)
    whole = path.read_bytes()
    for length in range(0, len(whole), 37):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="cut short"):
            skcopula.load(path)
    for place in range(0, len(whole), 7):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            assert joblib.hash(vars(skcopula.load(path))) == joblib.hash(
                vars(reloaded(model, path))
            )
        except ValueError as error:
            assert str(path) in str(error)
    for content in (pickle.dumps(model), skops.io.dumps(model), b"id,date\n"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a model written by"):
            skcopula.load(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 99}, "version 99.*Upgrade"),
        ({"model": {"model": ["Path", {}]}}, "damaged"),
        ({"model": {"scipy": ["describe", [[1, 2]], {"dict": []}]}}, "damaged"),
        ({"model": {"array": 0}}, "damaged.*allow_pickle"),
    ],
)
def test_only_listed_things_are_built(path, changes, message):
    np.save(pickled := io.BytesIO(), np.array([{}]), allow_pickle=True)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "model.json", json.dumps({"format": "skcopula-model", "version": 1} | changes)
        )
        archive.writestr("0.npy", pickled.getvalue())
    with pytest.raises(ValueError, match=message):
        skcopula.load(path)


def rewritten(path, changes):
    """The archive at ``path``, with a function applied to each member that is named."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, changes.get(name, bytes)(content))
    return path


def array_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(written := io.BytesIO(), header)
    return written.getvalue()


def with_model(model):
    return lambda text: json.dumps(json.loads(text) | {"model": model})


HUGE = {"range": [0, 10**8, 1]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"0.npy": lambda _: array_header((10**11,))},
        {"0.npy": lambda content: content + bytes(50_000_000)},
        {"0.npy": lambda _: array_header((33_000_000,)) + bytes(264_000_000)},
        {"model.json": lambda content: content + b" " * 20_000_000},
        {"model.json": lambda _: b"[" * 100_000},
        {"model.json": with_model([{"array": 0}] * 1000)},
        {"model.json": with_model({"set": HUGE})},
        {"model.json": with_model({"objects": [[10**8], HUGE]})},
        {"model.json": with_model({"series": [HUGE, None, None, None]})},
    ],
)
def test_oversized_files_are_refused_in_little_memory(path, changes):
    skcopula.save(zoo.fitted("GaussianCopulaDensity"), path)
    rewritten(path, changes)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="damaged"):
            skcopula.load(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_the_limit_can_be_set(path):
    skcopula.save(Normal(1, 2), path)
    with pytest.raises(ValueError, match=r"limit is 10\. If you trust it, raise max_bytes"):
        skcopula.load(path, max_bytes=10)
    rewritten(path, {"model.json": lambda content: content + b" " * 20_000_000})
    assert skcopula.load(path, max_bytes=3e7).mu == 1


@pytest.mark.slow
def test_random_damage_is_refused_or_harmless(rng, path):
    # A long array's header is parsed before its checksum is reached.
    model = skcopula.margins.Empirical().fit(rng.integers(3000, size=5000))
    expected, whole = joblib.hash(vars(reloaded(model, path))), path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        starts = [info.header_offset for info in archive.infolist() if info.file_size > 5000]
    places = np.append(
        rng.choice(starts, 400) + rng.integers(170, size=400), rng.integers(len(whole), size=200)
    )
    for place in places:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            assert joblib.hash(vars(skcopula.load(path))) == expected
        except ValueError as error:
            assert str(path) in str(error)


@pytest.mark.parametrize(
    ("version", "checksum"), [(1, "a23dd0e59a34a79b"), (2, "ee58c7708e7322ab")]
)
def test_a_released_formats_fixtures_are_frozen(version, checksum):
    files = [file for file in FIXTURES if file.parent.name == f"format_{version}"]
    content = b"".join(file.read_bytes() for file in sorted(files, key=lambda file: file.name))
    assert hashlib.sha256(content).hexdigest()[:16] == checksum


@pytest.mark.slow
def test_a_model_that_would_shrink_past_the_limit_of_load_is_stored_as_it_is(path):
    model = Normal(1, 2)
    model.customers = np.array(["customer-00000001"] * 1_000_000, dtype=object)
    assert reloaded(model, path).customers.size == 1_000_000


def test_what_would_not_load_is_not_saved(path):
    model = Normal(1, 2)
    model.levels = pd.Series(
        [1, 2], index=pd.MultiIndex.from_tuples([(1, 2), (3, 4)], names=["a", "b"])
    )
    assert reloaded(model, path).levels.tolist() == [1, 2]
    model.levels = np.random.Generator(type("Foreign", (np.random.PCG64,), {})(0))
    with pytest.raises(TypeError, match="would not give back"):
        skcopula.save(model, path)
    assert skcopula.load(path).levels.tolist() == [1, 2]


@pytest.mark.parametrize("file", FIXTURES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_older_files_say_that_they_have_no_record_of_their_solvers(file):
    model = skcopula.load(file)
    is_old = file.parent.name in ("format_1", "format_2")
    is_iterative = hasattr(model, "max_iter") or type(model).__name__ == "CustomerLifetimeValue"
    assert (getattr(model, "n_iter_", "absent") is None) == (is_old and is_iterative)


def test_no_two_stored_classes_share_a_name():
    declared = set(_with_subclasses(DECLARED))
    named = [cls for cls in declared if cls.__module__.startswith("skcopula.")]
    assert {cls for cls in named if cls.__name__[0] != "_"} == {*STORED_CLASSES.values()}
