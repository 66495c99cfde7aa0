"""`python -m aircomp`"""

from aircomp.cli import run

run()
