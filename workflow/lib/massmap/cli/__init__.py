"""The command line. Libraries load inside each command, so that --help answers at once."""

import signal
import sys
import warnings
from typing import Any

import click

from massmap import __version__
from massmap.cli.analysis import aperture, correlate, peaks, starlet
from massmap.cli.clusters import analyse, clusters, export
from massmap.cli.cosmology import infer, power, simulate, statistics
from massmap.cli.mapping import bin_, cross_validate, demo, inspect, reconstruct
from massmap.cli.printing import WarningPrinter
from massmap.core.errors import ConvergenceWarning, MassmapError, MassmapWarning, naming_flags
from massmap.support.progress import showing
from massmap.support.startup import tune_for_one_job


class _Commands(click.Group):
    """Reports the package's errors and warnings as plain lines."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # the most used first

    def invoke(self, ctx: click.Context) -> Any:
        tune_for_one_job()
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings(), showing(), naming_flags():
            warnings.showwarning = ctx.ensure_object(WarningPrinter)
            warnings.simplefilter("always", MassmapWarning)
            # A file outlives the warning that came with it.
            warnings.simplefilter("error", ConvergenceWarning)
            # Stopped by a scheduler, a command tidies up as it does for Ctrl-C.
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            try:
                return super().invoke(ctx)
            except (MassmapError, ConvergenceWarning) as error:
                raise click.ClickException(str(error)) from None
            except SystemError as error:
                # Python reports an interruption of compiled code as an error of that code.
                cause: BaseException | None = error
                while isinstance(cause, SystemError):
                    cause = cause.__cause__
                if isinstance(cause, KeyboardInterrupt):
                    raise cause from None
                raise
            except MemoryError:
                raise click.ClickException(
                    "Out of memory. Use larger pixels or a lower nside."
                ) from None
            finally:
                signal.signal(signal.SIGTERM, before)


@click.group(
    cls=_Commands,
    commands=[
        analyse,
        clusters,
        reconstruct,
        power,
        simulate,
        statistics,
        infer,
        export,
        cross_validate,
        bin_,
        inspect,
        correlate,
        peaks,
        aperture,
        starlet,
        demo,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="massmap")
def main() -> None:
    """Turn galaxy shapes into a map of dark matter.

    Try `massmap demo`, then `massmap analyse cat.fits -o results`.
    """
