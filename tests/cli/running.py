from click.testing import CliRunner

from aircomp.cli import main


def run(command, *more, status=0):
    result = CliRunner().invoke(main, [*command.split(), *map(str, more)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result
