"""`python -m benchmarks [NAME ...]` prints each benchmark's tables as Markdown."""

import os
import platform
import sys
import time
from importlib import import_module

NAMES = (
    "accuracy",
    "exposure_test",
    "variational",
    "minibatch",
    "pooling",
    "shared_states",
    "shared_scale",
    "speed",
    "scale",
    "sampler",
    "posterior",
    "baselines",
    "studies",
    "onset_studies",
    "onset_intervals",
    "onset_scale",
    "effects",
    "carriage_sampler",
    "carriage_cattle",
    "carriage_wards",
    "carriage_scale",
    "infection_towns",
    "infection_delay",
    "infection_studies",
    "infection_scale",
    "findings",
    "waiting",
    "hospital",
    "hospital_stays",
    "calibration",
    "alarms",
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {min(unknown)!r}. Choose from {', '.join(NAMES)}.")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for name in names or NAMES:
        print(f"\n## {name}\n", flush=True)
        began = time.perf_counter()
        import_module(f"benchmarks.{name}").main()
        print(f"\n({time.perf_counter() - began:.0f} s)", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
