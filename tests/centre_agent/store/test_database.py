import subprocess
import sys

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Engine, event, select, text
from sqlalchemy.orm import Session

from centre_agent.home import Home
from centre_agent.store.database import MIGRATIONS, open_database, revisions
from centre_agent.store.schema import Base, Dialup, Receipt
from protocol.errors import SeisdialError, UsageError
from protocol.times import LIMIT


def test_migrations_build_what_the_models_describe(home):
    with home.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []


def test_file_names_give_the_revisions_as_alembic_does():
    scripts = ScriptDirectory(str(MIGRATIONS)).walk_revisions()
    assert [script.revision for script in scripts][::-1] == revisions()


def test_rows_keep_nanoseconds_and_options(home):
    with Session(home.engine) as session, session.begin():
        session.add(Receipt(stream="XX.A..HHZ", fold=0, start=-LIMIT + 1, end=LIMIT - 1))
        session.add(Dialup(station="XX.A", number="555", options={"tries": 3}))
    with Session(home.engine) as session:
        assert session.execute(select(Receipt.id, Receipt.end)).one() == (1, LIMIT - 1)
        assert session.execute(select(Dialup.direct, Dialup.options)).one() == (False, {"tries": 3})


def test_a_current_home_opens_without_the_heavy_libraries(home):
    script = (
        "import pathlib, sys; from centre_agent.home import Home; Home(pathlib.Path(sys.argv[1])); "
        "sys.exit(' '.join({'alembic', 'obspy'} & set(sys.modules)) or None)"
    )
    subprocess.run([sys.executable, "-c", script, home.path], check=True)


def test_a_newer_revision_is_refused_by_name(home):
    with home.engine.begin() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9000'"))
    with pytest.raises(UsageError, match="has revision 9000"):
        Home(home.path)


def test_a_migration_that_is_cut_short_can_run_again(tmp_path):
    def interrupt(_connection, _cursor, statement, *_):
        if "CREATE TABLE receipt" in statement:
            raise KeyboardInterrupt

    event.listen(Engine, "before_cursor_execute", interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            open_database(tmp_path / "centre.db")
    finally:
        event.remove(Engine, "before_cursor_execute", interrupt)
    with open_database(tmp_path / "centre.db").connect() as connection:
        assert connection.execute(select(Receipt)).all() == []


def test_a_damaged_database_is_named_and_left_alone(tmp_path):
    path = tmp_path / "centre.db"
    path.write_text("something else\n" * 100)
    with pytest.raises(SeisdialError, match=r"centre\.db is damaged"):
        open_database(path)
    assert path.read_text() == "something else\n" * 100
