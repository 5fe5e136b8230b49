"""Files saved by earlier releases. Never regenerate one: a new format gets new files."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from ax.api.client import Client
from ax.api.configs import StorageConfig
from ax.storage.sqa_store.db import init_engine_and_session_factory

from botorch_sparsekg.ax import ComponentPlot, rank_pool, recommend

SAVED = Path(__file__).parent / "saved"


def load_dump(script, path):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
    init_engine_and_session_factory(url=f"sqlite:///{path}", force_init=True)
    return Client.load_from_database("saved", StorageConfig(url=f"sqlite:///{path}"))


@pytest.mark.parametrize("storage", ["json", "sql"])
def test_format_1_opens_with_its_pool_options_and_trials(storage, tmp_path):
    if storage == "json":
        client = Client.load_from_json_file(str(SAVED / "format_1.json"))
    else:
        client = load_dump((SAVED / "format_1.sql").read_text(), tmp_path / "saved.db")
    assert client.summarize()[["row", "loss"]].values.tolist() == [[2, 5.0], [5, 0.5], [1, 6.5]]
    options = client._generation_strategy.current_node.options
    assert (options.seed, options.initial_trials, options.penalty) == (3, 2, (0.5, 0.4))
    assert options.beta_counts == {"heat": (9, 1), ("heat", "hours"): (1, 9)}
    assert options.prior_mean == {"heat": {20: 1.0, 95: 0.0}}

    terms = ["heat", "hours", "stir", "solvent", "grade", "vendor", "heat × hours"]
    assert list(recommend(client).inclusion_probabilities.index) == terms
    (card,) = client.compute_analyses([ComponentPlot(features=terms[:6])], display=False)
    values = card.df.groupby("feature")["value"].agg(list)
    assert (min(values["heat"]), max(values["heat"])) == (20.5, 95.0)
    assert values["solvent"] == ["(blank)", "oil", "water"]
    assert (values["grade"], values["vendor"]) == (["low", "high"], ["7", "9"])

    assert client.predict([{"row": 5}])[0]["loss"][0] == pytest.approx(0.5, abs=0.5)
    assert sorted(rank_pool(client)["row"]) == [0, 1, 2, 3, 4, 5, 7]  # Row 6 is excluded.
    rest = client.get_next_trials(9).values()
    assert sorted(parameters["row"] for parameters in rest) == [0, 3, 4, 7]  # without repeats


def test_a_database_in_a_newer_format_asks_for_an_upgrade(tmp_path):
    script = (SAVED / "format_1.sql").read_text().replace('"version": 1', '"version": 99')
    with pytest.raises(ValueError, match="saved in format 99.*Upgrade"):
        load_dump(script, tmp_path / "saved.db")
