"""Run the benchmarks: those of speed by default, or the ones that are named."""

import importlib
import sys

SPEED = [
    "peers",
    "temporal_peer",
    "million",
    "tiles",
    "waves_speed",
    "p1_speed",
    "p2_speed",
    "quadrature_speed",
    "slow_corners",
    "alignment",
    "import_time",
    "scaling",
]
STATISTICS = [
    "coverage",
    "levels",
    "margin_levels",
    "few_pairs",
    "power",
    "group_size",
    "p1_bias",
    "p1_levels",
    "p2_accuracy",
    "p2_coverage",
    "quadrature_choice",
    "quadrature_coverage",
]

if __name__ == "__main__":
    for name in sys.argv[1:] or SPEED:
        if name not in SPEED + STATISTICS:
            sys.exit(f"There is no benchmark {name!r}. Choose from: {' '.join(SPEED + STATISTICS)}")
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
        module.main()
