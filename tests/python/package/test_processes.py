import os
import re
import signal
import subprocess
import sys
import time
import uuid
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
COMMAND = Path(sys.executable).parent / "psr-gym"


def marked_processes(mark):
    def is_marked(file):
        try:
            return mark.encode() in file.read_bytes()
        except OSError:
            return False

    return [file.parent.name for file in Path("/proc").glob("[0-9]*/environ") if is_marked(file)]


@pytest.mark.parametrize(
    "call",
    [
        "psr_gym.train('gym:odd_envs:Waiting-v0')",
        "psr_gym.train(gymnasium.make('odd_envs:Waiting-v0'))",
        "psr_gym.run({'env': 'gym:odd_envs:Waiting-v0', 'agent': 'tpsr'}, 'out')",
        "env = psr_gym.make('gym:odd_envs:Waiting-v0'); env.reset(); env.step(0)",
        "open('waiting', 'w'); psr_gym.solve('hallway2', time=1e6)",
    ],
)
def test_ctrl_c_stops_a_call_that_would_never_end_and_leaves_no_child(call):
    script = f"import gymnasium, psr_gym\ntry: {call}\nexcept KeyboardInterrupt: print('stopped', flush=True); input()"
    mark = uuid.uuid4().hex
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], env={**os.environ, "MARK": mark}, **pipes) as process:
        while not Path("waiting").exists():
            assert process.poll() is None
            time.sleep(0.05)
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        assert process.stdout.readline() == b"stopped\n"
        time.sleep(0.5)
        assert marked_processes(mark) == [str(process.pid)]
        process.communicate(b"\n")


def test_the_native_module_needs_no_libtorch_and_a_wrong_one_is_refused(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/libtorch_cpu.so").touch()
    (tmp_path / "build-version").write_text("1.13.1+cpu")
    variables = {**os.environ, "LIBTORCH": str(tmp_path)}
    script = "import psr_gym; psr_gym.solve('tiger').act(); assert 'torch' not in open('/proc/self/maps').read()"
    subprocess.run([sys.executable, "-c", script], env=variables, check=True)
    refused = subprocess.run([COMMAND, "run"], env=variables, capture_output=True, text=True)
    assert refused.returncode == 2 and "has version 1.13.1" in refused.stderr


def test_the_programs_children_do_not_inherit_its_libtorch():
    Path("probe.py").write_text("import os, odd_envs\nassert os.environ['LD_LIBRARY_PATH'] == '/mine'")
    subprocess.run([COMMAND, "check", "gym:probe:Odd-v0"], env={**os.environ, "LD_LIBRARY_PATH": "/mine"}, check=True)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_python_runs(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    Path("page.py").write_text("\n".join(blocks))
    subprocess.run([sys.executable, "page.py"], check=True)


def test_the_example_shows_that_memory_pays():
    printed = subprocess.run([sys.executable, ROOT / "examples/own_problem.py"], check=True, stdout=subprocess.PIPE)
    totals = dict(re.findall(r"(?m)^(\S+) earns (\S+)", printed.stdout.decode()))
    assert float(totals["tpsr-em"]) > 0.95 and float(totals["LastSeen"]) < 0.7
