"""What mypy makes of the public names, and of a request that is used wrongly."""

import re
import subprocess
import sys

from support import ROOT

# mypy must complain of exactly the lines that name an error.
PROGRAM = """
import commonwatt
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, Runtime
from commonwatt.local_solvers.dispatch import Responder
from commonwatt.local_solvers.requests import Done, FixDirections, HandOver, Recall

cost: float = commonwatt.solve(commonwatt.load("community.yaml")).cost
text: str = commonwatt.solve("community.yaml").cost  # assignment
commonwatt.Battery(capacity_kwh=1, charge_kw=1).capacity  # attr-defined
commonwatt.slove  # attr-defined
version: str = commonwatt.__version__

def ask(private: Runtime, trusted: OpenRuntime) -> None:
    private.total(FixDirections(threshold=0.5))
    private.total(FixDirections(treshold=0.5))  # call-arg
    private.total(FixDirections(threshold="high"))  # arg-type
    private.total(Recall()).deficit_kw
    private.total(Recall()).bound  # attr-defined
    trusted.each(HandOver())
    private.total(HandOver())  # arg-type

class Part(Responder):
    @Recall.handler  # arg-type
    def recall(self, request: Recall) -> Done:
        return Done()
"""


def test_mypy_knows_the_public_names_and_rejects_a_wrong_request(tmp_path):
    (file := tmp_path / "program.py").write_text(PROGRAM)
    said = subprocess.run([sys.executable, ROOT / ".ci/typecheck.py", file], capture_output=True, text=True).stdout
    found = {(int(line), code) for line, code in re.findall(r"program.py:(\d+): error: .*\[([\w-]+)\]", said)}
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert found == {(number, line.partition("# ")[2]) for number, line in lines if "# " in line}, said
