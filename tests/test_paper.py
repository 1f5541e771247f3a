import pytest

import evalframe as ef
from tests.reference import AGREEMENT, standard_errors_apart


@pytest.mark.slow
def test_every_cell_of_the_paper_presets_agrees_with_separate_code(tmp_path):
    sweep = ef.run(["-m", "experiment=glob(paper_*)", "trials=1000", f"output={tmp_path}"])
    apart = standard_errors_apart(sweep)
    assert apart[abs(apart) > AGREEMENT].to_dict() == {}
