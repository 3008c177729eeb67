"""One user gets one variant."""

import hashlib
import io
import uuid

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency, chisquare

from seqproj import Experiment

NAMES, USERS = list("abcd"), range(8000)


def assigned(test):
    return np.array(list(map(test.assign, USERS)))


def test_the_hash_is_the_one_that_the_format_gives_whatever_the_order_of_the_variants():
    def score(variant, user):
        key = hashlib.blake2b(f"name\0{variant}".encode(), digest_size=16).digest()
        return hashlib.blake2b(key + str(user).encode(), digest_size=8).digest()

    expected = [max(NAMES, key=lambda variant: score(variant, user)) for user in USERS]
    assert assigned(Experiment(NAMES[::-1], seed="name")).tolist() == expected


@pytest.mark.parametrize("seeds", [("one", "two"), (0, 1)])
def test_the_split_is_even_and_another_seed_splits_independently(seeds):
    table = pd.crosstab(*(assigned(Experiment(NAMES, seed=seed)) for seed in seeds))
    assert min(chisquare(table.sum()).pvalue, chi2_contingency(table).pvalue) > 1e-4


def test_a_drop_moves_only_that_variants_users_and_spreads_them_evenly():
    before = assigned(test := Experiment(NAMES, seed="name"))
    test.update_counts(dict.fromkeys(NAMES, (900, 300)) | {"b": (900, 90)})
    after = assigned(test)
    assert ((before != after) == (before == "b")).all()
    assert chisquare(np.unique(after[before == "b"], return_counts=True)[1]).pvalue > 1e-4


def test_an_id_is_the_same_user_in_every_type():
    test = Experiment(500, seed="name")
    assert len(set(map(test.assign, [1717, "1717", b"1717", 1717.0, np.int32(1717), np.str_("1717")]))) == 1
    assert test.assign(name := uuid.UUID(int=5)) == test.assign(str(name))


@pytest.mark.parametrize("user", [object(), 1.5, float("nan"), 1e18, np.float32(2e7), "", True, [1, 2], pd.NA])
def test_what_names_no_one_user_is_refused(user):
    with pytest.raises((ValueError, TypeError), match="user must be"):
        Experiment(2, seed="name").assign(user)


def test_an_id_needs_a_seed():
    with pytest.raises(ValueError, match="needs a seed"):
        Experiment(2).assign("ann")


@pytest.mark.parametrize(("seed", "n_different"), [(None, 2), ("name", 2), (0, 1)])
def test_workers_that_load_one_file_draw_apart_for_visitors_unless_the_seed_is_a_number(seed, n_different):
    Experiment(2, seed=seed).save(file := io.BytesIO())
    assert len({Experiment.load(io.BytesIO(file.getvalue())).assign() for _ in range(50)}) == n_different
