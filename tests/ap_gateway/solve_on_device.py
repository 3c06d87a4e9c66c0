"""Runs under MicroPython and CPython: solve the cases in a JSON file and print every bit."""

import gc
import json
import sys

from torpor_core.maths.fixed import from_code
from torpor_core.maths.rates import Demand, node_rate
from torpor_gateway.schedule.scheduler import Timing, plan_schedule


def solve(codes, wake_aware, timing, duty_ppm):
    def demands():
        for row in codes:
            yield Demand(*[from_code(code) for code in row]), 1

    work = plan_schedule(demands, wake_aware, Timing(*timing), duty_ppm, 1)
    weigh = sys.argv[2] == "heap"
    gc.collect()
    most = before = gc.mem_alloc() if weigh else 0
    try:
        while True:
            next(work)
            if weigh:
                gc.collect()
                most = max(most, gc.mem_alloc())
    except StopIteration as stop:
        schedule = stop.value
    if weigh:
        print(most - before)
    else:
        rates = [node_rate(schedule, demand, wake_aware) for demand, _ in demands()]
        print(schedule.x, schedule.beta, schedule.eps, schedule.feedback_every, rates)


with open(sys.argv[1]) as file:
    for case in json.load(file):
        solve(*case)
