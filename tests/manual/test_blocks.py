"""Every block of the manual works when pasted."""

import pytest

from tests.helpers import ROOT
from tests.manual.pages import PAGES, BrokenBlock, blocks_of, inline_commands
from tests.manual.pasting import paste
from tests.manual.reading import check_flags, read

WITH_SLOW_BLOCKS = [page for page in PAGES if "\n<!-- slow -->" in (ROOT / page).read_text()]


@pytest.mark.parametrize("page", PAGES)
def test_a_page_works(page, tmp_path, monkeypatch):
    text = (ROOT / page).read_text()
    for command in inline_commands(text):
        check_flags(command.split()[1], command.split()[2:])
    blocks = blocks_of(text, page)
    read(blocks)
    paste([block for block in blocks if not block.slow], tmp_path, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_SLOW_BLOCKS)
def test_a_page_works_with_its_slow_blocks(page, tmp_path, monkeypatch):
    paste(blocks_of((ROOT / page).read_text(), page), tmp_path, monkeypatch)


def fenced(language, code, mark=None):
    return (f"<!-- {mark} -->\n" if mark else "") + f"```{language}\n{code}\n```\n\n"


@pytest.mark.parametrize(
    ("language", "code", "mark", "complaint"),
    [
        ("bash", "true", None, "give it a language"),
        ("sh", "true", "slwo", "the marks are"),
        ("sh", "sleep 60 &\nfalse\ntrue", None, "it failed"),
        ("sh", "false | true", None, "it failed"),
        ("sh", "echo aircomp status", None, "spell out"),
        ("python", "numpy.zeros(1)", None, "NameError"),
        ("pycon", ">>> 1 + 1\n3", None, "Expected"),
        ("yaml", "a: [", None, "ParserError"),
        ("sh", "for n in 1; do", "needs: x", "syntax error"),
        ("sh", "sudo aircomp recieve", "needs: x", "no command"),
        ("sh", "true && aircomp demo \\\n --loud", "slow", "has no --loud"),
        ("sh", "aircomp round --profile 4user", "needs: x", "--out"),
        ("sh", "aircomp round --profile 9user --out a", "needs: x", "no profile"),
        ("sh", "aircomp round --profile 4user --out a --set a.b=1", "needs: x", "InputError"),
        ("sh", "aircomp learn imagenet", "needs: x", "no learn imagenet"),
        ("sh", "aircomp trial none --out a", "needs: x", "no trial none"),
        ("sh", "make tea", "needs: x", "make target"),
        ("sh", 'pip install ".[tea]"', "needs: x", "unknown extra"),
        ("sh", "cp configs/none.yaml .", "needs: x", "there is no"),
        ("sh", "firmware_scripts/flash.sh --add", "needs: x", "has no --add"),
        ("python", "aircomp.Client()", "needs: x", "Undefined name"),
        ("python", "from aircomp import Tea", "needs: x", "no attribute"),
        ("python", "import aircomp\naircomp.Server(tea=1)", "needs: x", "tea"),
    ],
)
def test_a_broken_block_is_caught(language, code, mark, complaint, tmp_path, monkeypatch):
    def check():
        blocks = blocks_of(fenced(language, code, mark))
        read(blocks)
        paste(blocks, tmp_path, monkeypatch)

    with pytest.raises(BrokenBlock, match=complaint):
        check()


def test_blocks_share_their_shell_folder_and_names(tmp_path, monkeypatch):
    page = (
        fenced("yaml", "a: 1", "file: mine.yaml")
        + fenced("sh", "COPY=copy.yaml")
        + fenced("sh", "rm mine.yaml", "needs: courage")
        + fenced("sh", "cp mine.yaml $COPY")
        + fenced("pycon", ">>> from pathlib import Path")
        + fenced("python", "Path('copy.yaml').rename('last.yaml')")
    )
    paste(blocks_of(page), tmp_path, monkeypatch)
    assert (tmp_path / "last.yaml").read_text() == "a: 1\n"
