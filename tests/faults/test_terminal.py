"""What the command prints can be shown on any console, and steers none."""

import io
import sys
import warnings

import pytest
from rich.console import Console

import commonwatt
from commonwatt.cli.main import run
from commonwatt.io.terminal import safe_output
from support.studies import write_study

STEERING, SPELLED = "a\x1b]0;title\x07\x9b2J\r\u202e", r"a\x1b]0;title\x07\x9b2J\r\u202e"
SHORT_STAY = {
    "id": "ev",
    "arrival": "2025-01-27 08:00",
    "departure": "2025-01-27 09:00",
    "energy_kwh": 9,
    "charge_kw": 2,
}


@pytest.fixture
def console(monkeypatch, tmp_path):
    """Runs the command on a console with an encoding, and gives its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def printed(words, encoding="utf-8"):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        with monkeypatch.context() as patch, warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            warnings.simplefilter("always")
            for name, value in {"stdout": stream, "stderr": stream, "argv": ["commonwatt", *words.split()]}.items():
                patch.setattr(sys, name, value)
            run()
        return ended.value.code, stream.buffer.getvalue().decode(encoding)

    return printed


def test_control_characters_in_an_id_are_spelled_out_but_stored_whole(console, tmp_path):
    write_study(tmp_path, [{"id": STEERING, "load": 1, "evs": [SHORT_STAY]}], 1)
    solve = "solve community.yaml -o out --runtime local"
    for words, expected in {solve: 3, f"{solve} --best-effort": 0, "settle out -o again": 0}.items():
        status, text = console(words)
        assert status == expected and not set(text) & set("\x1b\x07\x9b\u202e") and SPELLED in text
    assert commonwatt.read_result(tmp_path / "out").bills["building"].tolist() == [STEERING]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_currency_that_the_console_lacks_is_spelled_out(console, tmp_path, encoding):
    write_study(tmp_path, [{"id": "Łódź", "load": 1}], 1, {"currency": "zł"})
    for words in ("solve community.yaml -o out --runtime local --method alone", "settle out -o again"):
        status, text = console(words, encoding)
        assert status == 0 and r"4.80 z\u0142" in text


def test_the_commands_own_drawing_still_gets_through(capsys):
    with safe_output():
        print("\radmm: round 1\x1b[K", end="")
        Console(force_terminal=True, color_system="standard").print("[bold]help")
    assert capsys.readouterr().out == "\radmm: round 1\x1b[K\x1b[1mhelp\x1b[0m\n"


def test_running_out_of_memory_is_a_plain_message(console, monkeypatch):
    def too_large(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr(commonwatt, "solve", too_large)
    assert console("solve community.yaml -o out")[0].startswith("error: out of memory; use a longer step")
