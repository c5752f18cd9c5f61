"""How `--help` lists the commands: in groups, each with a summary that fits and an example."""

from typing import Any

import typer
from typer.core import TyperGroup

_POINT = "17Z000000000001G"
_HOUR = "--from 2026-03-01T09:00 --to 2026-03-01T10:00"

GROUPS = {
    "Start": {
        "demo": ("Watch the daemon collect simulated data.", "--duration 2m"),
        "init": ("Write first settings.", "--source rte-soap --source rte-rest"),
        "check": ("Try the settings, the database and each source.", "--offline"),
        "run": ("Collect, until stopped.", "--config /etc/collector/config.toml"),
    },
    "Look": {
        "status": ("Show freshness, gaps and problems.", "--check"),
        "explain": ("Say what became of one step.", f"{_POINT} 2026-03-01T09:30"),
        "export": ("Write values, energy or changes.", f"{_HOUR} --step 15m --output hour.xlsx"),
        "pg": ("Run psql, pg_dump or pg_restore on the database.", "psql"),
    },
    "Load and correct": {
        "inspect": ("Show what import would read.", "history.csv"),
        "import": ("Load providers' files, an export or any table.", "ENEDIS_*.zip"),
        "backfill": ("Ask RTE for a range.", f"--source view {_HOUR}"),
        "replay": ("Read archived replies and files again.", "--source sites"),
        "override": (
            "State a value by hand, or exclude wrong ones.",
            f"{_POINT} --product active_withdrawn {_HOUR} --exclude --reason 'meter test'",
        ),
        "undo": ("Take back an import or an override.", "12 --reason 'wrong unit'"),
        "erase": ("Delete a point's data for good.", f"{_POINT} --reason 'customer left' --yes"),
    },
    "Maintain": {
        "migrate": ("Bring the schema up to date.", ""),
        "compact": ("Pack old values, and apply retention.", "--yes"),
        "backup": ("Write a dump of the database.", "--to /var/backups/collector --keep 7"),
        "restore": ("Load a dump into an empty database.", "collector-20260301T030000Z.dump"),
        "report": ("Write a zip for a bug report.", "--output report.zip"),
        "simulate": ("Serve simulated providers on loopback.", "--points 100 > simulated.toml"),
    },
    "Enedis": {
        "enedis login": ("Authorise collector, through a browser.", "--source sites"),
        "enedis logout": ("Revoke the tokens.", "--source sites"),
        "enedis request": ("Ask now for the last 24 hours.", "--point 30000000000001"),
        "enedis homologate": ("Play SGE's test cases.", "--source third_party"),
    },
}
_COMMANDS = {name: words for commands in GROUPS.values() for name, words in commands.items()}


class GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, _COMMANDS))
        for title, commands in GROUPS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(name.ljust(width), text) for name, (text, _) in commands.items()]
                )


def describe(app: typer.Typer, prefix: str = "") -> None:
    for command in app.registered_commands:
        name = prefix + (command.name or getattr(command.callback, "__name__", ""))
        command.short_help, arguments = _COMMANDS[name]
        # Click leaves a paragraph unwrapped after this mark.
        command.epilog = f"\b\nExample:\n  collector {name} {arguments}".rstrip()
    for group in app.registered_groups:
        if group.typer_instance:
            describe(group.typer_instance, f"{group.name} ")
