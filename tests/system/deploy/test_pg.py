import sys

from tests.support.commands import collector, write_settings


def test_a_program_gets_the_login_in_its_environment_and_gives_its_status(tmp_path):
    database = {"url": "postgresql://me@db:6432/metering?sslmode=require", "password": "p@ss"}
    config = write_settings(tmp_path, None, database=database)
    script = "echo $PGUSER $PGHOST $PGPORT $PGDATABASE $PGSSLMODE $PGPASSWORD $0; exit 3"
    result = collector("pg", "--config", config, "sh", "-c", script, "--help", expect=3)
    assert result.stdout == "me db 6432 metering require p@ss --help\n"


def test_ctrl_c_is_left_to_the_program(tmp_path, url):
    script = "import os, time; os.kill(os.getppid(), 2); time.sleep(0.5); print('carried on')"
    config = write_settings(tmp_path, url)
    assert "carried on" in collector("pg", "--config", config, sys.executable, "-c", script).stdout


def test_a_program_that_is_not_installed_is_named(tmp_path, url):
    result = collector("pg", "--config", write_settings(tmp_path, url), "pg_dunp", expect=2)
    assert "pg_dunp" in result.stderr
