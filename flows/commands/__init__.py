"""A module for each command, with `add_arguments` and `execute`; its docstring is the help."""
