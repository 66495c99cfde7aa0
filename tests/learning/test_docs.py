import re

from aircomp import learning
from aircomp.learning.experiment.settings import Training, load_experiment
from aircomp.learning.links.settings import SETTING_NAMES
from tests.helpers import ROOT

PAGES = {path.name: path.read_text() for path in (ROOT / "docs").glob("learning*.md")}


def test_the_example_experiment_loads(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        re.search(r"```yaml\n(.*?)```", PAGES["learning.md"], re.S)[1]
    )
    assert len(load_experiment(str(tmp_path / "mine.yaml"), {}).runs) == 1 + 3 + 3


def test_every_public_name_and_setting_is_documented():
    manual = "".join(PAGES.values())
    assert [name for name in (*learning.__all__, *SETTING_NAMES) if f"`{name}" not in manual] == []
    listing = (ROOT / "configs" / "learning" / "digits.yaml").read_text()
    assert [name for name in Training.__struct_fields__ if f"\n{name}:" not in listing] == []
