"""The migrations make the models' tables, and versions that do not match say so."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import delete, inspect, select, text

from snoozeboard_core.accounts import accounts
from snoozeboard_core.errors import Refused
from snoozeboard_core.settings import Settings
from snoozeboard_core.storage.database import Database, shared_now
from snoozeboard_core.tables import Base, Fact, Worker
from snoozeboard_migrations import schema
from tests.support.season import command

# On SQLite this drops and remakes a table that others refer to.
ALTER_TEAMS = """
    recreate = "always" if op.get_bind().dialect.name == "sqlite" else "auto"
    with op.batch_alter_table("teams", recreate=recreate) as teams:
        teams.add_column(sa.Column("motto", sa.Text()))
"""


@pytest.fixture
def settings(tmp_path, database_url):
    return {"home": tmp_path, "database_url": database_url}


@pytest.fixture
def database(settings):
    with closing(Database(Settings(**settings).database)) as database:
        yield database


@pytest.fixture
def in_use(database):
    schema.upgrade(database)
    with database.write() as db:
        accounts.add_user(db, email="owl@example.org", team="Owls")
    return database


@pytest.fixture
def next_version(tmp_path, monkeypatch):
    """Makes this program a later one, with one more revision."""

    def become(body=ALTER_TEAMS):
        folder = shutil.copytree(Path(schema.__file__).parent, tmp_path / "later")
        (folder / "versions" / "next.py").write_text(
            "import sqlalchemy as sa\nfrom alembic import op\n"
            f"revision, down_revision = 'next', {schema.revisions()[-1]!r}\ndef upgrade():{body}"
        )
        monkeypatch.setattr(schema, "__file__", str(folder / "schema.py"))

    return become


def columns_of_teams(database):
    return {column["name"] for column in inspect(database.engine).get_columns("teams")}


def team_of_the_user(database):
    with database.read() as db:
        return accounts.get_user(db, "owl@example.org").team.name


def test_migrations_make_the_tables_of_the_models(database, settings):
    assert schema.revisions()[-1] in command("migrate", **settings).output
    with database.engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, Base.metadata) == []
        for table in Base.metadata.sorted_tables:  # Alembic does not compare these
            key = inspect(connection).get_pk_constraint(table.name)["constrained_columns"]
            assert key == table.primary_key.columns.keys()


def test_programs_that_start_at_once_make_one_installation(database, settings):
    def start(_):
        with closing(Database(Settings(**settings).database)) as own:
            schema.ensure_current(own)
            with own.read() as db:
                return db.scalars(select(Fact.value).where(Fact.name == "installation")).one()

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(start, range(4)))) == 1


def test_older_program_refuses_a_newer_database(in_use, settings, tmp_path):
    with in_use.write() as db:
        db.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    for arguments in (
        ["migrate"],
        ["clean"],
        ["backup", tmp_path / "b"],
        ["user", "token", "owl@example.org"],
    ):
        with pytest.raises(Refused, match=r"newer Snoozeboard \(revision 9999.*Upgrade Snoozeboard"):
            command(*arguments, **settings)


def test_embedded_database_is_upgraded_when_opened_and_a_shared_one_when_told(in_use, settings, next_version):
    next_version()
    if settings["database_url"]:
        with pytest.raises(Refused, match="snoozeboard migrate"):
            command("clean", **settings)
        assert "motto" not in columns_of_teams(in_use)
        command("migrate", **settings)
    command("clean", **settings)
    assert "motto" in columns_of_teams(in_use)
    assert team_of_the_user(in_use) == "Owls"


def test_migrate_waits_for_the_older_workers_to_stop(in_use, settings, next_version):
    with in_use.write() as db:
        room = {"slots": 1, "cpus": 1, "memory": 1, "disk": 1}
        db.add(
            Worker(id="forgotten", sandbox="docker", alive_until=shared_now(db) + timedelta(hours=1), **room)
        )
    command("migrate", **settings)  # nothing to do, as at each start of the stack
    next_version()
    with pytest.raises(Refused, match="still running: forgotten"):
        command("migrate", **settings)
    with in_use.write() as db:
        db.execute(delete(Worker))
    command("migrate", **settings)
    assert "motto" in columns_of_teams(in_use)


def test_migration_that_would_orphan_a_row_changes_nothing(in_use, next_version):
    next_version(ALTER_TEAMS + '    op.execute("DELETE FROM teams")')
    with pytest.raises(Exception, match=r"a row of users would refer|violates foreign key"):
        schema.upgrade(in_use)
    assert "motto" not in columns_of_teams(in_use)
    assert team_of_the_user(in_use) == "Owls"


def test_later_version_backs_up_a_database_as_it_is_and_migrates_it_on_restoring(
    in_use, settings, next_version, tmp_path
):
    next_version()
    command("backup", tmp_path / "backup", **settings)
    assert "motto" not in columns_of_teams(in_use)
    command("restore", tmp_path / "backup", home=tmp_path / "new")
    with closing(Database(Settings(home=tmp_path / "new").database)) as restored:
        assert "motto" in columns_of_teams(restored)
        assert team_of_the_user(restored) == "Owls"
