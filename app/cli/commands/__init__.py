"""The commands of `mifir`, which `app.cli.main` registers.

A command is a function. Typer makes its options from the parameters, and shows its docstring to
users as the help text.
"""
