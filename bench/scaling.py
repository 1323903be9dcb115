"""How a fit's time and memory grow with threads, points and reflections."""

import resource
import tracemalloc
from functools import partial

import wppm
from timing import medians
from wppm.config.load import parse_config

INSTRUMENT = """
[instrument]
wavelength = 0.4
polarization = 0.0
profile = { u = 7e-4, v = -1e-4, w = 3e-5, eta0 = 0.4 }
"""

STEEL = """
pattern = {{ range = [3.0, 52.999], step = 0.001 }}
background = {{ coefficients = [{{ start = 300.0 }}, {{ start = -50.0 }}, {{ start = 10.0 }}] }}

[phases.austenite]
space_group = "Fm-3m"
a = {{ start = {a} }}
size = {{ median = {{ start = {median} }}, sigma = {{ start = 0.4 }} }}
faults = {{ deformation = {{ start = {fault} }}, twin = {{ start = {fault} }} }}
[phases.austenite.dislocations]
rho = {{ start = {rho} }}
re = {{ start = 30.0 }}
q = {{ start = 2.0 }}
burgers = 0.254
c_h00 = 0.31

[phases.ferrite]
space_group = "Im-3m"
a = {{ start = 2.8665 }}
size = {{ median = {{ start = {median} }}, sigma = {{ start = 0.3 }} }}
[phases.ferrite.dislocations]
rho = {{ start = {rho} }}
re = {{ start = 20.0 }}
q = {{ start = 2.0 }}
burgers = 0.248
c_h00 = 0.285

[phases.carbide]
space_group = "Fm-3m"
a = {{ start = 10.65 }}
size = {{ median = {{ start = {median} }}, sigma = {{ start = 0.35 }} }}
"""

GROWING = """
pattern = {{ range = [3.0, 28.0], step = {step} }}
background = {{ coefficients = [{{ start = 300.0 }}, {{ start = -50.0 }}] }}
[phases.x]
space_group = "Pmmm"
a = {{ start = {a} }}
b = {{ start = {b} }}
c = {{ start = {c} }}
size = {{ median = {{ start = {median} }}, sigma = {{ start = 0.35 }} }}
"""


def job(template, truth, starts):
    """A fit from `starts` to a pattern simulated from `truth`, checked once."""
    true, config = (parse_config(template.format(**v) + INSTRUMENT, "bench") for v in (truth, truth | starts))
    pattern = wppm.simulate(true, noise=1)
    result = wppm.fit(config, pattern)
    assert result.status == "converged" and result.gof < 1.05, result
    for name in result.refined:
        if name in true.parameters and not name.startswith("background"):
            assert abs(result[name].value - true.parameters[name].value) < 5 * result[name].esd, name
    return partial(wppm.fit, config, pattern), result


def reflections(result):
    return sum(len(ticks) for ticks in result.curves[0].ticks.values())


def large_job():
    truth = {"a": 3.595, "median": 40.0, "rho": 3e15, "fault": 0.008}
    return job(STEEL, truth, {"a": 3.594, "median": 25.0, "rho": 1.5e15, "fault": 0.003})


def growing_job(points, volume):
    edge = volume ** (1 / 3)
    truth = {"step": 25 / points, "a": 2.31 * edge, "b": 2.57 * edge, "c": 2.93 * edge, "median": 40.0}
    return job(GROWING, truth, {"median": 30.0})


def threads():
    fit, result = large_job()
    one, two = medians([partial(fit, 1), partial(fit, 2)], 9)
    serial = max(2 * two / one - 1, 0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"Large fit: {result.points} points, {reflections(result)} reflections, {result.iterations} steps")
    print(f"  1 thread {one * 1e3:.0f} ms, 2 threads {two * 1e3:.0f} ms: {one / two:.2f} times as fast")
    print(f"  serial fraction {serial:.2f}: at most {1 / (serial + (1 - serial) / 64):.1f} times on 64 cores")
    print(f"  peak memory of the process {peak:.0f} MB")


def growth():
    cases = [growing_job(points, volume) for points in (5000, 50000) for volume in (1, 15)]
    times = medians([partial(fit, 1) for fit, _ in cases], 7)
    memory = []
    for fit, _ in cases:
        tracemalloc.start()
        fit(1)
        memory.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    print("Growth:  points reflections iterations      ms  × time     MB  × memory")
    for (_, result), seconds, megabytes in zip(cases, times, memory, strict=True):
        print(
            f"{result.points:15d} {reflections(result):11d} {result.iterations:10d} {seconds * 1e3:7.1f} "
            f"{seconds / times[0]:7.1f} {megabytes:6.1f} {megabytes / memory[0]:9.1f}"
        )


if __name__ == "__main__":
    threads()
    growth()
