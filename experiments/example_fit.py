"""From traces to a fit to a design. The traces are simulated, so the truth is known."""

from pathlib import Path

import decoyjax as dj

PROBLEM = Path(__file__).resolve().parents[1] / "configs" / "paper" / "grid6_a.toml"
BUDGET = {"defense.budget": 2.2}
TRUTH = {'targets."3,4"': 1.3, "attacker.temperature": 0.05, "model.grid.slip": 0.05}


def main() -> tuple[dj.Fit, list[float]]:
    guessed, real = dj.load_problem(PROBLEM, BUDGET), dj.load_problem(PROBLEM, BUDGET | TRUTH)
    traces = dj.sample_traces(real, 500)

    found = dj.fit(guessed, traces, free=TRUTH)
    for key, estimate in found.estimates.items():
        print(f"{key} = {estimate:.4f} +- {found.standard_errors[key]:.4f}, truly {TRUTH[key]}")

    fitted = dj.load_problem(PROBLEM, {**BUDGET, **found.estimates})
    plans = [dj.design(problem).defense for problem in (guessed, fitted, real)]
    values = [dj.evaluate(real, plan).defender_value for plan in plans]
    print("Plans from the guesses, the fit and the truth: {:.3f}, {:.3f}, {:.3f}".format(*values))
    return found, values


if __name__ == "__main__":
    main()
