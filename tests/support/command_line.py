"""The real command line, to look at and to parse with. Nothing here runs a command."""

import shlex

from typer.main import get_command

from host_tools.cli.main import build_app

ROOT = get_command(build_app())


def all_commands(command=ROOT, words=("tonetrail",)):
    """By what a user types, groups included."""
    found = {" ".join(words): command}
    for name, inner in getattr(command, "commands", {}).items():
        found |= all_commands(inner, (*words, name))
    return found


def flags_of(command):
    names = (name for each in command.params for name in (*each.opts, *each.secondary_opts))
    return {name for name in names if name.startswith("-")}


def find(line):
    """The command that a line names, and the words after it, up to a pipe or a redirection."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    command, words = ROOT, list(lexer)[1:]
    words = words[: next((n for n, word in enumerate(words) if word[:1] in "|>&;"), None)]
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        assert words[0] in command.commands, f"there is no command {words[0]!r}: {line}"
        command = command.commands[words.pop(0)]
    return command, words


def parse(line):
    """Raises Typer's usage error unless the line is a whole command with arguments of the right types."""
    command, words = find(line)
    if not {"--help", "--version"} & set(words):
        assert not hasattr(command, "commands"), f"no subcommand: {line}"
        command.make_context(command.name, words)
