"""`python -m aircomp`"""

from aircomp.cli import main

main(prog_name="aircomp")
