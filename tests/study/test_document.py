import pytest

import calibra
from calibra.errors import InputError
from tests.support import inp, written

ODD_IDS = inp().replace(" B ", " 010 ").replace("\nB ", "\n010 ").replace("P4", "NO")
ODD_IDS = ODD_IDS.replace("P6", "1.10")
STUDY = """\
network: réseau\\model.inp
scenarios:
  test:
    time: 14:00
    extra_demand: {010: 2}
    status: {NO: closed, 1.10: closed}
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_ids_stay_text_however_the_study_was_saved(encoding, tmp_path):
    (tmp_path / "réseau").mkdir()
    written(tmp_path / "réseau", "model.inp", ODD_IDS)
    study = written(tmp_path, "study.yaml", STUDY.replace("\n", "\r\n").encode(encoding))
    result = calibra.simulate(study)
    assert set(result.nodes.time) == {14 * 3600}
    assert result.nodes.set_index("node").demand["010"] == pytest.approx(10)
    assert result.links.link[result.links.status == "closed"].tolist() == ["NO", "1.10"]


ALIASES = "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 10)}]\n" for n in range(9)
)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("network: " + "[" * 100 + "]" * 100, "nested more than"),
        (ALIASES, "aliases expand"),
        ("network: &a [*a]", "aliases expand"),
        ("network: a\nnetwork: b", "line 2.*twice"),
        ("network: wntr:Net1\nformat: 2", "upgrade"),
        ("#" * 2**25, "over the limit"),
    ],
    ids=["deep", "aliases", "recursive", "repeated", "newer", "large"],
)
def test_refusals(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        calibra.simulate(written(tmp_path, "study.yaml", text))
