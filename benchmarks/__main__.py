"""Run the benchmarks: those of speed by default, or the ones that are named."""

import importlib
import sys

SPEED = ["peers", "million", "tiles", "p1_speed", "alignment", "import_time", "scaling"]
STATISTICS = ["coverage", "p1_bias", "few_pairs", "power"]

if __name__ == "__main__":
    for name in sys.argv[1:] or SPEED:
        if name not in SPEED + STATISTICS:
            sys.exit(f"There is no benchmark {name!r}. Choose from: {' '.join(SPEED + STATISTICS)}")
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
        module.main()
