"""The flags that the measuring scripts share."""

import argparse
from collections.abc import Iterable
from pathlib import Path


def parser(description: str | None, parts: Iterable[str]) -> argparse.ArgumentParser:
    names = list(parts)

    def chosen(text: str) -> list[str]:
        if unknown := set(text.split(",")) - set(names):
            raise argparse.ArgumentTypeError(f"{', '.join(sorted(unknown))} is not one of {', '.join(names)}")
        return text.split(",")

    def absolute(text: str) -> Path:
        return Path(text).absolute()

    flags = argparse.ArgumentParser(description=description)
    flags.add_argument("--throng", type=absolute, required=True, metavar="BIN", help="a release build")
    flags.add_argument("--work", type=absolute, required=True, metavar="DIR", help="where data sets are kept")
    flags.add_argument("--only", type=chosen, default=names, metavar="NAMES", help=f"some of {','.join(names)}")
    flags.add_argument("--scale", type=float, default=1.0, help="a fraction of the agents and series (default: 1)")
    return flags
