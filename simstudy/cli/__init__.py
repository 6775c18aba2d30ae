"""The command line. This is the only package that knows about Hydra.

`main` picks the command, which is a function named `*_command`. A command parses its arguments
before it imports the rest of the package, so that `--help` and mistakes in the arguments are
answered at once.
"""
