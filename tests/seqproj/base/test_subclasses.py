"""A user's subclass keeps its own state in every copy."""

import copy
import pickle
import threading

import pytest

from seqproj import SequentialProjector, agents
from tests.agents.bandit.models import Tally
from tests.promises.files import KEPT

BUILDERS = {name: kept.build for name, kept in KEPT.items() if not name.startswith("for_")}
del BUILDERS["bonus"]  # a wrapper is copied as any of Gymnasium's is
BUILDERS["own model"] = lambda: agents.BanditAgent(Tally(2), 2)
every_class = pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)


class Slotted(SequentialProjector):
    __slots__ = ("_seen",)


def copies(thing):
    return [
        copy.deepcopy(thing),
        pickle.loads(pickle.dumps(thing)),
        *(thing.spawn(1) if hasattr(thing, "spawn") else ()),
    ]


@every_class
def test_a_users_attributes_go_into_every_copy(build):
    thing = build()
    assert vars(thing) == {}  # ours are in slots, or they would be pickled twice
    thing._seen, thing._model_name, thing.name, thing.me = [1, 2], "m", "mine", thing
    for twin in copies(thing):
        assert (twin._seen, twin._model_name, twin.name) == ([1, 2], "m", "mine")
        assert (twin._seen is not thing._seen, twin.me is twin) == (True, True)


def test_so_do_a_subclasss_slots():
    (thing := Slotted(4))._seen = [1]
    assert [(type(twin), twin._seen) for twin in copies(thing)] == [(Slotted, [1])] * 3


def test_a_private_lock_stops_no_copy():
    (agent := agents.Greedy(1))._lock = threading.Lock()
    with pytest.warns(UserWarning, match="_lock is a lock, which cannot be copied"):
        assert not hasattr(copy.deepcopy(agent), "_lock")
    assert agent.spawn(1)[0]._lock is agent._lock
