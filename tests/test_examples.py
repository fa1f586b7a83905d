import pytest
import yaml

import decoyjax as dj
from experiments import example_irl, example_sensitivity, example_tolls


def test_irl_recovers_the_reward():
    assert example_irl.main() > 0.98


def test_tolls_clear_the_school_road_and_lose_no_driver():
    before, after = example_tolls.main()
    assert before[2] > 0.9 and after[2] < 0.05
    assert after[4:].sum() == pytest.approx(1)


def test_sensitivity_matches_importing_the_network_with_other_chances():
    slopes = example_sensitivity.main()
    name = max(slopes, key=lambda name: abs(slopes[name]))
    network = yaml.safe_load(example_sensitivity.PROBLEM.with_name("network.yaml").read_text())
    chance = (network["exploits"] | network["privilege_escalation"])[name]["prob"]

    def breach(chance):
        changed = {f"attackers.outsider.model.probabilities.{name}": chance}
        result = dj.evaluate(dj.load_problem(example_sensitivity.PROBLEM, changed))
        return result.attackers["outsider"].target_probability

    difference = (breach(chance + 1e-5) - breach(chance - 1e-5)) / 2e-5
    assert abs(difference) > 0.01 and slopes[name] == pytest.approx(difference, abs=1e-6)
