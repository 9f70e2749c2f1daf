"""Runs the network with onnxruntime: in this process or, where it cannot be loaded here, in one of its own.

On Windows, PyQt5 brings an old C++ runtime, and onnxruntime then fails to load. napari has loaded Qt before any plugin.
"""

import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from spinetrack.model.errors import SpinetrackError

Runner = Callable[[np.ndarray, list[str]], list[np.ndarray]]
"""From a batch of inputs and the names of outputs, to those outputs."""
_starting = threading.Lock()


def load_runner(weights: Path) -> Runner:
    """The network in an ONNX file. It is loaded once, however many threads ask for it."""
    with _starting:
        return _runner(weights)


@cache
def _runner(weights: Path) -> Runner:
    try:
        return _load_in_this_process(weights)
    except ImportError:
        return _load_in_child_process(weights)


def _load_in_this_process(weights: Path) -> Runner:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # boxes run on threads of their own
    options.enable_cpu_mem_arena = False
    options.enable_mem_pattern = False  # it plans for inputs of one size, and hardly two are alike
    slower = ["NchwcTransformer"]  # it pads the two output maps to 16, and works out all of them
    session = onnxruntime.InferenceSession(
        weights.read_bytes(), options, providers=["CPUExecutionProvider"], disabled_optimizers=slower
    )
    return lambda batch, names: session.run(names, {"image": batch})


def _load_in_child_process(weights: Path) -> Runner:
    """The child ends when this process closes its pipe."""
    command = [sys.executable, "-m", __name__, str(weights)]
    child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    lock = threading.Lock()

    def run(batch: np.ndarray, names: list[str]) -> list[np.ndarray]:
        assert child.stdin and child.stdout
        with lock:
            try:
                pickle.dump((batch, names), child.stdin)
                child.stdin.flush()
                return pickle.load(child.stdout)
            except (OSError, EOFError):
                raise SpinetrackError(
                    "onnxruntime cannot be loaded. Install it again, or choose the ridge detector."
                ) from None

    return run


def _serve_parent(weights: Path) -> None:
    """Answer each request on standard input, until that is closed."""
    run = _load_in_this_process(weights)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        batch, names = pickle.load(sys.stdin.buffer)
        pickle.dump(run(batch, names), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve_parent(Path(sys.argv[1]))
