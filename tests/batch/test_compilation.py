import os
import subprocess
import sys


def test_a_damaged_program_is_replaced_without_a_warning(tmp_path):
    source = """
import jax
from epijax.batch import compilation
compilation.use_cache()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
def doubled(x): return 2 * x
print(jax.jit(doubled)(21))
"""

    def run():
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
        return subprocess.run([sys.executable, "-c", source], capture_output=True, text=True, env=environment)

    run()
    (program,) = tmp_path.glob("jit_doubled-*-cache")
    program.write_bytes(b"damaged")
    again = run()
    assert again.stdout.strip() == "42" and "cache" not in again.stderr
    assert len(program.read_bytes()) > 100
