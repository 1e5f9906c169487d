import pytest

from calibra.errors import InputError
from calibra.network.selection import Pool, Selection
from calibra.network.topology import zones
from tests.support import inp, network_of

TEXT = inp(
    JUNCTIONS_="V 10 0\nW 5 1",
    PIPES_="P8 V W 300 100 110",
    VALVES="V1 E V 100 PRV 20 0",
    TAGS="LINK P2 iron\nLINK P3 iron\nLINK P4 pvc",
)


@pytest.fixture(scope="module")
def pipes():
    network = network_of(TEXT)
    return Pool.of_links(network, "pipe", network.pipes)


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        (Selection(ids=["P3", "P1"]), "P3 P1"),
        (Selection(glob=["P[12]"]), "P1 P2"),
        (Selection(tag=["iron"]), "P2 P3"),
        (Selection(diameter=[(150, 250)], roughness=[(110, 120)]), "P1 P2"),
        (Selection(zone=["zone-2"]), "P8"),
    ],
)
def test_selections(pipes, selection, expected):
    assert [pipes.ids[i] for i in pipes.select(selection)] == expected.split()


def test_groups_partition_the_selection(pipes):
    sizes = {name: len(members) for name, members in pipes.group(pipes.eligible, "tag").items()}
    assert sizes == {"untagged": 5, "iron": 2, "pvc": 1}
    assert next(iter(pipes.group(pipes.eligible, "diameter"))) == "diameter 80"


def test_valves_and_closed_pipes_bound_zones():
    network = network_of(TEXT.replace("200 80 100", "200 80 100 0 Closed"))
    of = dict(zip(network.node_ids, zones(network), strict=True))
    assert len({of["A"], of["E"], of["V"]}) == 3
    assert of["A"] == of["R"] == "zone-1"


def test_an_unknown_tag_suggests_the_nearest(pipes):
    with pytest.raises(InputError, match="Did you mean 'iron'"):
        pipes.select(Selection(tag=["irn"]))
