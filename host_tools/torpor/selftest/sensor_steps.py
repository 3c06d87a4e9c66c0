"""The step that reads a node's sensors with its own drivers."""

from collections.abc import Iterator

from torpor.image.bundle.compiler import compile_mpy
from torpor.selftest.outcome import Check
from torpor.selftest.session import Session
from torpor.sensors import judge_sensors, sensor_files, sensor_settings

_ENTRY = ("torpor_node.bench.sensor_check", "check_sensors")
_FOLDER = "/torpor_selftest_files"
_LONGEST_SAMPLE_S = 30  # of a built-in sensor, with room to spare
REMOVE_SENSOR_FILES = f"""\
if {_FOLDER[1:]!r} in os.listdir():
    for name in os.listdir({_FOLDER!r}):
        os.remove({_FOLDER!r} + "/" + name)
    os.rmdir({_FOLDER!r})
"""
# The files on the host count, and not those that the board was flashed with.
_USE_SENSOR_FILES = f"""\
os.mkdir({_FOLDER!r})
sys.path[:] = [{_FOLDER!r}] + [each for each in sys.path if each != "/p"]
"""


def check_sensors(session: Session) -> Iterator[Check]:
    """All of them, whichever fail. The battery has a step of its own."""
    sensors, repl = session.extras.sensors, session.repl
    wanted = [index for index, sensor in enumerate(sensors) if sensor.kind != "battery"]
    if not wanted:
        return
    module = session.load(_ENTRY)
    if files := sensor_files(sensors):
        repl.run(REMOVE_SENSOR_FILES + _USE_SENSOR_FILES)
        for name, source in files.items():
            repl.write_file(f"{_FOLDER}/{name}.mpy", compile_mpy(f"{name}.py", source))
            repl.run(f"sys.modules.pop({name!r}, None)")
    settings = sensor_settings(sensors)
    for index in wanted:
        sensor = sensors[index]
        patience_s = _LONGEST_SAMPLE_S + sensor.warm_up_s + 2 * sensor.duration_s
        repl.run(f"import machine; machine.WDT(timeout={round(1000 * patience_s) + 60_000})")
        results = repl.evaluate(f"{module}.check_sensors({(settings[index],)!r})", patience_s)
        (check,) = judge_sensors([sensor], results)
        yield Check(f"sensor {check.name}", "ok" if check.ok else "failed", check.text)
