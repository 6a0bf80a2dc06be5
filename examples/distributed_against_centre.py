"""The paper's system: what each satellite's actor works, against one centre that detects everybody."""

import distmud

scenario = distmud.Scenario(run={"symbols": 256, "detectors": ["targets-only", "hybrid", "central-mpa"]})
result = distmud.run(scenario, engine="local")  # without `engine`, each satellite is a Ray actor

print(f"{result.allocation.method} gives the satellites loads of {result.allocation.load} hypotheses.")
for name, detector in result.detectors.items():
    print(f"{name:13} BER {detector.ber:.1e}, busiest CPU {detector.busiest_cpu_us:6.1f} µs a symbol")
