"""`python -m tiedstate`, which is also how torchrun starts it."""

from tiedstate.cli.main import program

program()
