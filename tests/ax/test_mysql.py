"""Campaigns in whichever of MariaDB and MySQL is installed, set to cut long values short."""

import getpass
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from ax.api.client import Client
from ax.api.configs import StorageConfig
from ax.storage.sqa_store.db import Base, init_engine_and_session_factory
from sqlalchemy import MetaData, Text, create_engine, text

from botorch_sparsekg.ax import (
    add_candidates,
    configure_pool,
    exclude_rows,
    rank_pool,
    sparse_kg_strategy,
)

PATH = os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])
# MariaDB links its server to MySQL's name too.
SERVERS = {Path(p).resolve() for n in ("mariadbd", "mysqld") if (p := shutil.which(n, path=PATH))}
WIDEN = "ALTER TABLE experiment_v2 MODIFY properties LONGTEXT"
TABLE = pd.DataFrame(np.random.default_rng(0).random((2_000, 5))).add_prefix("x")

pytestmark = pytest.mark.skipif(not SERVERS, reason="needs a server: mariadbd or mysqld")


@pytest.fixture(scope="module", params=sorted(SERVERS), ids=lambda server: server.name)
def socket(request):
    # Not under pytest's folder, whose path can be too long for a socket.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "socket")
        options = ["--no-defaults", "--skip-networking", "--skip-grant-tables", "--sql-mode="]
        places = [f"--datadir={folder}", f"--socket={path}", f"--user={getpass.getuser()}"]
        command = [request.param, *options, *places]
        if request.param.name == "mysqld":
            command.append("--mysqlx=OFF")
            subprocess.run([*command, "--initialize-insecure"], check=True)
        with subprocess.Popen(command) as server:
            try:
                while not path.exists():
                    assert server.poll() is None
                    time.sleep(0.1)
                yield path
            finally:
                server.kill()


def execute(url, *statements):
    with create_engine(url).begin() as connection:
        for statement in statements:
            connection.execute(text(statement))


@pytest.fixture
def storage(socket):
    server = f"mysql+pymysql://root@/?unix_socket={socket}"
    execute(server, "DROP DATABASE IF EXISTS lab", "CREATE DATABASE lab CHARACTER SET latin1")
    url = f"mysql+pymysql://root@/lab?unix_socket={socket}"
    # Both servers refuse the length that Ax gives this one column.
    schema = MetaData()
    for table in Base.metadata.tables.values():
        table.to_metadata(schema)
    schema.tables["parameter_v2"].c.expression_str.type = Text()
    schema.create_all(create_engine(url))
    init_engine_and_session_factory(url=url, force_init=True)
    return StorageConfig(url=url)


def measured(lab, client):
    client.configure_optimization("y")
    lab.run(client, lambda parameters: TABLE.x1[parameters["row"]], 3)
    return client


def assert_loads_whole(client, storage, rows):
    ranking = rank_pool(Client.load_from_database("lab", storage))
    assert len(ranking) == rows
    pd.testing.assert_frame_equal(ranking.sort_index(), rank_pool(client).sort_index(), rtol=1e-4)


def test_a_pool_too_large_is_refused_and_fits_once_the_advice_is_taken(lab, storage):
    client = Client(storage)
    with pytest.raises(ValueError, match=f"holds 65,536.*{WIDEN}$"):
        configure_pool(client, TABLE, name="lab")
    execute(storage.url, WIDEN)
    configure_pool(client, TABLE, name="lab")
    assert_loads_whole(measured(lab, client), storage, len(TABLE))


def test_a_change_that_would_not_fit_leaves_the_pool_as_it_was(lab, storage):
    client = Client(storage)
    configure_pool(client, TABLE[:1_200], name="lab")
    measured(lab, client)
    with pytest.raises(ValueError, match=WIDEN):
        add_candidates(client, TABLE[1_200:])
    with pytest.raises(ValueError, match=WIDEN):
        exclude_rows(client, range(1_100))
    assert_loads_whole(client, storage, 1_200)


def test_options_too_long_are_refused_and_leave_the_campaign_as_it_was(lab, storage):
    client = Client(storage)
    configure_pool(client, TABLE[:50], name="lab")
    before = rank_pool(measured(lab, client))
    curves = {name: {x: 3 * x for x in np.linspace(0, 1, 30).tolist()} for name in TABLE}
    widen = "ALTER TABLE generation_strategy MODIFY nodes LONGTEXT"
    with pytest.raises(ValueError, match=f"strategy needs .* holds 4,096.*{widen}$"):
        client.set_generation_strategy(sparse_kg_strategy(prior_mean=curves))
    loaded = rank_pool(Client.load_from_database("lab", storage))
    pd.testing.assert_frame_equal(loaded.sort_index(), before.sort_index(), rtol=1e-4)

    execute(storage.url, widen)
    client.set_generation_strategy(sparse_kg_strategy(prior_mean=curves))
    assert not rank_pool(client).equals(before)
    assert_loads_whole(client, storage, 50)
