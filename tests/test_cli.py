import subprocess
import sys

import pytest

from epijax.cli import main

COMMANDS = ["", "inspect", "fetch", "trend", "wedges", "rolling", "forecast", "econ fit", "econ simulate", "policy"]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command, capsys):
    assert main([*command.split(), "--help"]) == 0
    assert f"epijax {command}".strip() in " ".join(capsys.readouterr().out.split()).partition("Example")[2]


def test_help_imports_no_heavy_library():
    code = f"""
import sys
from epijax.cli import main
for command in {COMMANDS}:
    main([*command.split(), "--help"])
sys.exit(" ".join({{"jax", "pandas", "matplotlib"}} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("first", ["import jax.numpy as jnp, epijax", "import epijax, jax.numpy as jnp"])
def test_arrays_are_float64_whichever_is_imported_first(first, monkeypatch):
    monkeypatch.delenv("JAX_ENABLE_X64", raising=False)
    assert subprocess.check_output([sys.executable, "-c", f"{first}; print(jnp.ones(1).dtype)"]).strip() == b"float64"


def test_a_wish_for_float32_is_not_overridden_in_silence(monkeypatch):
    monkeypatch.setenv("JAX_ENABLE_X64", "0")
    done = subprocess.run([sys.executable, "-c", "import epijax"], capture_output=True, text=True, check=True)
    assert "epijax needs float64" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("trend --wavs 2", "--waves"),
        ("trend --waves two", "--waves"),
        ("trend --location Italy", "need data"),
        ("trend missing.csv", "missing.csv"),
        ("wedges nowhere", "not a run"),
        ("wedges run --out run --overwrite", "cannot be --out"),
        ("policy run --out ./run --overwrite", "cannot be --out"),
        ("trend --out ~no-such-user/run", "Cannot use the path"),
        (f"trend --out {'x' * 300}", "Cannot use the path"),
        ("trnd", "trend"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
