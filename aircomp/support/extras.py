"""Says what to install when an optional package is missing."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec

from aircomp.errors import InputError


@contextmanager
def needs_extra(extra: str, error: type[Exception] = InputError) -> Iterator[None]:
    """Wraps the imports of what `extra` installs."""
    try:
        yield
    except ModuleNotFoundError as missing:
        package = str(missing.name).partition(".")[0]
        raise error(
            f'this needs {package}; in aircomp\'s folder, run: pip install ".[{extra}]"'
        ) from None


def require_extra(extra: str, *packages: str) -> None:
    """For packages that are slow to import, and needed only after the work."""
    with needs_extra(extra):
        for package in packages:
            if not find_spec(package):
                raise ModuleNotFoundError(name=package)


def require_version(package: str, lowest: str) -> None:
    """For a package that users often have already. A missing one is left to `needs_extra`."""
    from importlib import metadata

    def numbers(version: str) -> list[int]:
        return [int(number) for number in re.findall(r"\d+", version)]

    with suppress(metadata.PackageNotFoundError):
        if numbers(found := metadata.version(package)) < numbers(lowest):
            raise ImportError(
                f"this needs {package} {lowest} or later, and {found} is installed; run: "
                f'pip install --upgrade "{package}>={lowest}"'
            )
