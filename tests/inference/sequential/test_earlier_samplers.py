"""An experiment's looks go on with the copies that an earlier release drew, whatever is quickest today."""

import json

import pytest

from tests.fixtures.loop_looks import make


@pytest.mark.parametrize("name", make.RULES)
def test_the_last_look_is_the_one_that_it_would_have_been(name, tmp_path):
    result = make.last_look(name, tmp_path)
    assert result.pvalue == json.loads((make.HERE / "expected.json").read_text())[name]
    assert not any("no longer gave" in note for note in result.notes)
