"""The command line. Commands import the package inside their bodies, so that help is instant."""

import gc
from typing import Any

import click

from aircomp import __version__
from aircomp.cli.airtime import airtime
from aircomp.cli.bench import bench
from aircomp.cli.daemon import daemon
from aircomp.cli.demo import demo
from aircomp.cli.device import device
from aircomp.cli.doctor import doctor
from aircomp.cli.inspect import inspect
from aircomp.cli.learn import learn
from aircomp.cli.receive import receive
from aircomp.cli.record import record
from aircomp.cli.round import run_round
from aircomp.cli.simulate import simulate
from aircomp.cli.sniff import sniff
from aircomp.cli.status import status
from aircomp.cli.trial import trial
from aircomp.errors import InputError, RadioError


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, RadioError) as error:
            raise _BadInput(str(error)) from None
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:
            raise _BadInput(
                f"cannot write {error.filename or 'the output'}: {error.strerror or error}; "
                "check the path, its permissions and the free space"
            ) from None
        except MemoryError:
            raise _BadInput("out of memory; use shorter vectors or fewer devices") from None


@click.group(
    cls=_Commands,
    commands=[
        airtime,
        bench,
        daemon,
        demo,
        device,
        doctor,
        inspect,
        learn,
        receive,
        record,
        run_round,
        simulate,
        sniff,
        status,
        trial,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="aircomp")
def main() -> None:
    """Decode the sum of colliding transmissions, and hand back the mean.

    Exit status: 0 done, 1 ran but found nothing usable, 2 bad input or usage.
    """


def run() -> None:
    """The process's entry point."""
    # Imports make a few hundred thousand lasting objects and no garbage. Collecting as often as
    # Python would, and once more on the way out, costs a fifth of a short run.
    gc.set_threshold(50_000)
    try:
        main(prog_name="aircomp")
    finally:
        gc.freeze()
