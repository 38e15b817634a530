"""`python -m massmap`."""

from massmap.cli import main

main(prog_name="massmap")
