"""The manual's pages, and the code blocks in them. docs/development.md explains the marks."""

import re
from dataclasses import dataclass
from itertools import pairwise

from markdown_it import MarkdownIt
from markdown_it.token import Token

from tests.helpers import ROOT

PAGES = sorted(
    str(path.relative_to(ROOT))
    for pattern in ("*.md", "docs/*.md", "firmware_scripts/*.md", "examples/**/README.md")
    for path in ROOT.glob(pattern)
)
RUNNABLE = {"sh", "python", "pycon"}
# Any other language is refused, so that a block in `bash` or `py` cannot go untested.
SHOWN_ONLY = {"yaml", "toml", "json", "csv", "ini", "diff", "text"}
MARK = re.compile(r"<!-- (?:(?P<slow>slow)|needs: (?P<needs>.+)|file: (?P<file>\S+)) -->")


class BrokenBlock(AssertionError):
    pass


@dataclass(frozen=True)
class Block:
    place: str
    language: str
    code: str
    slow: bool = False
    needs: str | None = None
    file: str | None = None

    def broken(self, why):
        return BrokenBlock(f"{self.place}: {why}")

    @property
    def runs(self):
        return self.language in RUNNABLE and not self.needs and not self.file


def blocks_of(text, page="page.md"):
    blocks = []
    for before, token in pairwise([Token("", "", 0), *MarkdownIt().parse(text)]):
        if token.type != "fence":
            continue
        place, marks = f"{page}:{token.map[0] + 1}", {}
        if before.type == "html_block" and before.content.lstrip().startswith("<!--"):
            if not (mark := MARK.fullmatch(before.content.strip())):
                raise BrokenBlock(f"{place}: the marks are `slow`, `needs: WHAT` and `file: NAME`")
            marks = mark.groupdict() | {"slow": bool(mark["slow"])}
        if token.info not in RUNNABLE | SHOWN_ONLY:
            raise BrokenBlock(f"{place}: give it a language of {sorted(RUNNABLE | SHOWN_ONLY)}")
        blocks.append(Block(place, token.info, token.content, **marks))
    return blocks


def inline_commands(text):
    """The `aircomp ...` in sentences and tables."""
    spans = (span for token in MarkdownIt().parse(text) for span in token.children or ())
    return [
        s.content for s in spans if s.type == "code_inline" and s.content.startswith("aircomp ")
    ]
