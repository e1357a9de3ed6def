#!/usr/bin/python3
"""Compares `fairfs plan` with CVXPY and with a fluid model, on seeded random demands."""

import argparse
import random
import sys
from collections import defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import cvxpy

from plan_reference import Model
from support import Build
from support.demand import fluid_model, random_demand

TOLERANCES = defaultdict(lambda: 0.001, maxmin=0.01, fairride=0.01)


def error(plan, expected):
    pairs = zip(plan["tenants"], expected, strict=True)
    return max(abs(tenant["effective"] - value) for tenant, value in pairs)


def compare(build, generator):
    """Yields each policy's largest error on one demand, or None where CVXPY cannot tell."""
    demand = random_demand(generator, 8, generator.choice([4, 12, 40]))
    maxmin, fairride = zip(*fluid_model(demand, 20_000), strict=True)
    yield "maxmin", error(demand.plan(build, "--policy", "maxmin"), maxmin)
    yield "fairride", error(demand.plan(build, "--policy", "fairride"), fairride)

    if generator.random() < 0.3:
        most = demand.size // len(demand.rates)
        demand.reserves = {i: generator.randrange(most) for i in range(0, len(demand.rates), 2)}
    model = Model(demand)
    yield "isolated", error(demand.plan(build, "--policy", "isolated"), model.isolated)
    yield "lacs", abs(demand.plan(build, "--policy", "lacs")["hit"] - model.lacs())
    for fallback in "step-aside", "isolate":
        try:
            expected, margin = model.opus(fallback == "step-aside")
        except cvxpy.SolverError:
            margin = 0
        plan = demand.plan(build, "--fallback", fallback)
        yield f"opus, {fallback}", error(plan, expected) if margin > 1e-6 else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", help="the meson build directory")
    parser.add_argument("--cases", type=int, default=300)
    options = parser.parse_args()
    errors = defaultdict(dict)
    for case in range(options.cases):
        for policy, found in compare(Build(options.build), random.Random(case)):
            if found is not None:
                errors[policy][case] = found
    for policy, by_case in errors.items():
        worst = max(by_case, key=by_case.get)
        print(f"{policy:17} {len(by_case)} cases, off by at most {by_case[worst]:.1e} (#{worst})")
    return any(max(errors[policy].values()) > TOLERANCES[policy] for policy in errors)


if __name__ == "__main__":
    sys.exit(main())
