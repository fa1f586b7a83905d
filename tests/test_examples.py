import pytest
import yaml

import decoyjax as dj
from experiments import (
    example_attacker,
    example_cvar,
    example_fit,
    example_inventory,
    example_irl,
    example_mazes,
    example_method,
    example_projection,
    example_sensitivity,
    example_tolls,
)


@pytest.mark.slow
def test_irl_recovers_the_reward():
    assert example_irl.main() > 0.98


@pytest.mark.slow
def test_one_network_learns_the_reward_of_many_mazes():
    assert example_mazes.main() > 0.98


@pytest.mark.slow
def test_the_inventory_earns_its_gain_in_a_simulation():
    gain, simulated = example_inventory.main()
    assert gain > 1 and simulated == pytest.approx(gain, abs=0.05)


def test_tolls_clear_the_school_road_and_lose_no_driver():
    before, after = example_tolls.main()
    assert before[2] > 0.9 and after[2] < 0.05
    assert after[4:].sum() == pytest.approx(1)


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_projection_by_hand_recovers_the_defense_behind_a_policy():
    values, target = example_projection.main()
    assert max(values) == pytest.approx(target, abs=2e-3)


@pytest.mark.slow
def test_a_design_against_a_short_sighted_attacker_beats_the_equal_split():
    before, after = example_attacker.main()
    assert after.converged and after.attacker_model == "ShortSighted"
    assert before.defender_value < after.defender_value <= after.upper_bound
    # Seeing only three steps ahead, he is far harder to lure than the paper's attacker.
    assert after.defender_value < 0.6 < after.upper_bound


def test_the_cross_entropy_method_nears_the_optimum_alone_and_in_a_sweep():
    result, rows = example_method.main()
    assert result.certified and result.method == "CrossEntropy"
    assert rows[-1]["defender_value"] == pytest.approx(result.defender_value)
    assert rows[1]["defender_value"] < rows[3]["defender_value"]


@pytest.mark.slow
def test_a_plan_from_fitted_settings_is_as_good_as_one_from_the_truth():
    found, (guessed, fitted, true) = example_fit.main()
    for key, value in example_fit.TRUTH.items():
        assert abs(found.estimates[key] - value) < 3 * found.standard_errors[key]
    assert guessed < true - 0.02 < fitted


@pytest.mark.slow
def test_a_design_for_the_worst_tenth_does_better_there_on_fresh_draws():
    usual, careful = example_cvar.main()
    assert careful.objective_value > usual.objective_value + 0.01
    assert careful.defender_value < usual.defender_value
