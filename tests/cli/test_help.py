"""Every command, option and argument explains itself in `--help`."""

import re

import typer
from typer.testing import CliRunner

from app.cli.main import app

SENTENCES = re.compile(r"[A-Z]\S*( \S+){2,}\.")


def walk(command, path=()):
    """Yields the command and all its subcommands, each after the words that call it."""
    yield path, command
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from walk(subcommand, (*path, name))


COMMANDS = dict(walk(typer.main.get_command(app)))


def test_every_option_and_argument_has_help():
    assert ("keys", "create") in COMMANDS
    without_help = [
        (*path, parameter.name)
        for path, command in COMMANDS.items()
        for parameter in command.params
        if not SENTENCES.fullmatch(parameter.help or "")
    ]
    assert without_help == []


def test_every_summary_is_listed_in_full_on_a_terminal_of_80_columns():
    groups = {path[:-1] for path in COMMANDS if path}
    # On a terminal of 80 columns, the help uses 78.
    pages = {
        group: CliRunner().invoke(app, [*group, "--help"], terminal_width=78).output
        for group in groups
    }
    for path, command in COMMANDS.items():
        summary = (command.help or "").split("\n\n")[0]
        assert SENTENCES.fullmatch(summary), path
        assert summary in pages[path[:-1]], path
