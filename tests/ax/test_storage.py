import json
import pickle
import sqlite3
import subprocess
import sys
from contextlib import closing
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig, StorageConfig
from ax.storage.sqa_store.db import create_all_tables, get_engine, init_engine_and_session_factory
from hypothesis import given
from hypothesis import strategies as st

from botorch_sparsekg._tables import encode
from botorch_sparsekg.ax import (
    add_candidates,
    configure_pool,
    exclude_rows,
    rank_pool,
    recommend,
    sparse_kg_strategy,
)
from botorch_sparsekg.ax._format import pack_table, unpack_table

OPTIONS = {
    "seed": 7,
    "knots": {"heat": 2},
    "interactions": [("heat", "time")],
    "beta_counts": {("heat", "time"): (1, 4), "solvent": np.array([3.0, 1.0])},
    "prior_mean": {"heat": {0.0: 0.0, 1.0: 3.0}},
    "penalty": [0.5, 0.4],
}
RESUME = """
import json, sys
from ax.api.client import Client
from ax.api.configs import StorageConfig
import botorch_sparsekg.ax

clients = [Client.load_from_json_file(path) for path in sys.argv[2:]]
clients.append(Client.load_from_database("lab", StorageConfig(url=sys.argv[1])))
print(json.dumps([list(client.get_next_trials(2).values()) for client in clients]))
"""


@pytest.fixture
def database(tmp_path):
    url = f"sqlite:///{tmp_path / 'lab.db'}"
    init_engine_and_session_factory(url=url, force_init=True)  # Ax keeps one engine per process.
    create_all_tables(get_engine())
    return StorageConfig(url=url)


def campaign(lab, database=None, **options):
    """A pool that has grown and shrunk, with eight trials completed and one under way."""
    client = Client(database)
    configure_pool(client, lab.table[:50], name="lab", repeats=False)
    client.configure_optimization("y")
    client.set_generation_strategy(sparse_kg_strategy(**OPTIONS | options))
    lab.run(client, lab.of_row, 6, batch=3)
    add_candidates(client, lab.table[50:])
    exclude_rows(client, range(0, 60, 3))
    lab.run(client, lab.of_row, 2)
    client.get_next_trials(1)
    return client


def saved(client, path):
    client.save_to_json_file(str(path))
    return str(path)


def test_a_new_process_makes_the_same_next_suggestions(lab, database, tmp_path):
    branch = ChoiceParameterConfig("k", [1, 2], "int", True, dependent_parameters={2: ["rate"]})
    rate = RangeParameterConfig("rate", (1e-3, 1.0), "float", scaling="log")
    space = lab.space([*lab.ranges(2), branch, rate], seed=2)
    lab.run(space, lab.bowl, 7)
    clients = [space, campaign(lab, update="fusion"), campaign(lab, database)]
    paths = [saved(client, tmp_path / f"{i}.json") for i, client in enumerate(clients)]
    output = subprocess.check_output(
        [sys.executable, "-c", RESUME, database.url, *paths], text=True
    )
    expected = [list(client.get_next_trials(2).values()) for client in clients]
    for resumed, trials in zip(json.loads(output), [*expected, expected[-1]], strict=True):
        # Ax's JSON keeps ten decimals of an outcome.
        assert resumed == [pytest.approx(parameters, rel=1e-6) for parameters in trials]


@pytest.mark.parametrize("storage", ["json", "sql"])
def test_everything_works_straight_after_loading(lab, database, tmp_path, storage):
    client = campaign(lab, database if storage == "sql" else None)

    def load():
        if storage == "sql":
            return Client.load_from_database("lab", database)
        return Client.load_from_json_file(saved(client, tmp_path / "client.json"))

    np.testing.assert_allclose(*(lab.predictions(c, lab.rows(60)) for c in (load(), client)), 1e-6)
    assert load().get_best_parameterization()[0] == client.get_best_parameterization()[0]
    assert recommend(load()).parameters == recommend(client).parameters
    pd.testing.assert_frame_equal(rank_pool(load()), rank_pool(client), rtol=1e-4)


def test_the_pool_is_stored_once_however_long_the_run_and_however_often_resumed(
    lab, database, tmp_path
):
    client = campaign(lab, database)
    column = pack_table(lab.table)[0]["data"]
    for _ in range(2):
        path = saved(client, tmp_path / "client.json")
        assert (tmp_path / "client.json").read_text().count(column) == 1
        client = Client.load_from_json_file(path)
        lab.run(client, lab.of_row, 1)
    with closing(sqlite3.connect(tmp_path / "lab.db")) as connection:
        assert "".join(connection.iterdump()).count(column) == 1


def test_a_client_with_no_trials_is_stored_too(lab, database, tmp_path):
    client = Client(database)
    configure_pool(client, lab.table, 5, name="lab")
    copies = [
        Client.load_from_json_file(saved(client, tmp_path / "client.json")),
        Client.load_from_database("lab", database),
    ]
    for copy in copies:
        copy.configure_optimization("y")
    assert lab.next(copies[0]) == lab.next(copies[1]) == lab.next(lab.pool(seed=5))


def test_a_copied_client_goes_on_alone(lab):
    client = lab.attach(lab.pool(), lab.of_row, lab.rows(6))
    before = lab.predictions(client, lab.rows(60))
    copies = [deepcopy(client), pickle.loads(pickle.dumps(client))]
    tried = [lab.run(copy, lab.of_row, 2) for copy in copies]
    assert (lab.predictions(client, lab.rows(60)) == before).all()
    assert tried == [lab.run(client, lab.of_row, 2)] * 2


def test_a_newer_format_asks_for_an_upgrade(lab, tmp_path):
    path = tmp_path / "client.json"
    saved(lab.pool(), path)
    text = path.read_text()
    assert text.count('"version": 1') == 2
    path.write_text(text.replace('"version": 1', '"version": 2'))
    with pytest.raises(ValueError, match="saved in format 2.*Upgrade"):
        Client.load_from_json_file(str(path))
    path.write_text(text.replace('"version": 1', '"version": 2', 1))  # the pool's alone
    with pytest.raises(ValueError, match="saved in format 2.*Upgrade"):
        Client.load_from_json_file(str(path)).get_next_trials(1)


@given(st.data())
def test_a_stored_table_has_exactly_the_features_of_the_original(data):
    def column(values, **options):
        return pd.Series(data.draw(st.lists(values, min_size=6, max_size=6)), **options)

    words = st.sampled_from(["a", "é #", "null", "__type", None])
    table = pd.DataFrame(
        {
            "float": column(st.floats(-1e300, 1e300)),
            "single": column(st.floats(-9, 9, width=32), dtype="float32"),
            7: column(st.integers(0, 255), dtype="uint8"),
            "nullable": column(st.integers(-9, 9), dtype="Int64"),
            "flag": column(st.booleans()),
            "maybe": column(st.sampled_from([True, False, None]), dtype="boolean"),
            "text": column(words),
            "mixed": column(st.sampled_from([1, 2.0, "2", 0.1 + 0.2]), dtype=object),
            "declared": column(st.sampled_from([3, 1, 2]), dtype=pd.CategoricalDtype([3, 1, 2])),
            "wait": pd.to_timedelta(column(st.integers(0, 99)), "min"),
            "varies": [0.5, 0.1, 0.7, 0.2, 0.9, 0.3],
        }
    )
    stored = encode(unpack_table(json.loads(json.dumps(pack_table(table)))))
    assert stored.columns == encode(table).columns
    assert (stored.values == encode(table).values).all()
