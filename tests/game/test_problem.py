import pytest

import decoyjax as dj
from tests.problems import random_problem


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"discont": 0.9}, "unknown key 'discont'. Did you mean 'discount'"),
        ({"budget": 1}, "Did you mean 'defense.budget'"),
        ({"discount": 0}, "discount is 0"),
        ({"start": "h00"}, "start: unknown label 'h00'. Did you mean 'h0'"),
        ({"start": {"h0": 0.5, "h1": 0.3}}, "sum to 0.8"),
        ({"targets": {"goal": 1, "discount": 0.9}}, "Move it up"),
        ({"defense": {"decoys": "d0"}}, "be a list in"),
        ({"targets": {}}, "there is no target"),
        ({"targets": {"goal": float("nan")}}, "targets.goal is nan"),
        ({"defense": {"budget": -1}}, "defense.budget is -1"),
        ({"defense": {"decoys": ["goal"]}}, "both target 'goal' and decoy 'goal'"),
        ({"defense": {"decoys": ["d0", "d0"]}}, "stands twice"),
        ({"defense": {"candidates": ["alarm"], "max_decoys": 1}}, "sensor 'alarm' and candidate"),
        ({"defense": {"candidates": ["d2"]}}, "candidates and max_decoys go together"),
        ({"defense": {"floor": 5}}, "exceeds the budget"),
        ({"defense": {"hardening": [{"at": "d2", "action": "b"}]}}, "no action 'b' at 'd2'"),
        ({"defense": {"conceal": ["d0"], "conceal_budget": 1}}, "'d0' is not a target"),
        ({"attacker": {"entropy": "shanon"}}, "'relative' or 'shannon'"),
        ({"attackers": [{"name": "a"}, {"name": "a"}]}, "same name"),
    ],
)
def test_bad_settings_name_the_key_and_the_remedy(settings, message):
    with pytest.raises(dj.InputError, match=message):
        random_problem(0, **settings)
