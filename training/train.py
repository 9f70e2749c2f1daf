"""Train the shipped network, and one that never saw each `invivo` segment.

    python training/train.py [--data DIR] [--threads N]

They replace those in the package and in benchmarks/networks. A finished pre-training in training/runs is reused.
"""

import argparse
import copy
import os
import time
from pathlib import Path

import numpy as np
import torch
from examples import CROP, Scene, crop, invivo_scenes, simulated_scene
from network import Shipped, SpineNet
from quantise import quantise

HERE = Path(__file__).parent
RUNS, SHIPPED = HERE / "runs", HERE.parent / "src/spinetrack/detect/spinenet.onnx"
HELD_OUT = HERE.parent / "benchmarks/networks"
BATCH, SIMULATED_SCENES, PRETRAINING_STEPS, TUNING_STEPS = 24, 2000, 9000, 6000
SEGMENTS = (0, 1, 3)
HALF_PRECISION = torch.cpu._is_avx512_bf16_supported()  # slower than float32 on other processors


def fit(model: SpineNet, pools: list[tuple[list[Scene], float]], steps: int, rate: float, seed: int) -> None:
    """Each crop comes from one of the pools, chosen by its share."""
    rng, started, recent = np.random.default_rng(seed), time.monotonic(), []
    optimiser = torch.optim.AdamW(model.parameters(), rate, weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps, pct_start=0.1)
    model.train().to(memory_format=torch.channels_last)
    for step in range(1, steps + 1):
        chosen = [pools[k][0] for k in rng.choice(len(pools), BATCH, p=[share for _, share in pools])]
        crops = [crop(pool[rng.integers(len(pool))], rng) for pool in chosen]
        image, target, weight = (torch.from_numpy(np.stack(part).astype("f4")) for part in zip(*crops, strict=True))
        weight *= torch.tensor([1.0, 0.15])[:, None, None]
        with torch.autocast("cpu", enabled=HALF_PRECISION):
            logits = model(image.contiguous(memory_format=torch.channels_last))[0].float()
        loss = torch.nn.functional.binary_cross_entropy_with_logits(logits, target, weight)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        recent.append(loss.item())
        if step % 200 == 0:
            print(
                f"step {step}/{steps}  loss {np.mean(recent[-200:]):.5f}  {time.monotonic() - started:.0f} s",
                flush=True,
            )


def export(model: SpineNet, path: Path) -> None:
    sizes = {0: "batch", 2: "height", 3: "width"}
    torch.onnx.export(
        Shipped(model).eval(),
        (torch.zeros(1, 5, CROP, CROP),),
        path,
        input_names=["image"],
        output_names=["scores", "fine", "coarse"],
        dynamic_axes={
            "image": sizes,
            "scores": sizes,
            "fine": {0: "batch", 2: "h2", 3: "w2"},
            "coarse": {0: "batch", 2: "h4", 3: "w4"},
        },
        opset_version=17,
        dynamo=False,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("SPINETRACK_DATA", "../shared/data"))
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads)
    torch.manual_seed(0)
    RUNS.mkdir(exist_ok=True)
    simulated = [simulated_scene(seed) for seed in range(SIMULATED_SCENES)]
    base = SpineNet()
    if (RUNS / "base.pt").exists():
        base.load_state_dict(torch.load(RUNS / "base.pt"))
    else:
        fit(base, [(simulated, 1.0)], PRETRAINING_STEPS, 4e-3, seed=0)
        torch.save(base.state_dict(), RUNS / "base.pt")
    for held_out in (None, *SEGMENTS):
        model, invivo = copy.deepcopy(base), invivo_scenes(arguments.data, held_out)
        fit(model, [(simulated, 0.47), (invivo, 0.53)], TUNING_STEPS, 3e-3, seed=1)
        path = SHIPPED if held_out is None else HELD_OUT / f"without-segment-{held_out}.onnx"
        export(model, path)
        quantise(path, [*simulated[:100], *invivo * 5])


if __name__ == "__main__":
    main()
