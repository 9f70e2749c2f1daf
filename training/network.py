"""A small U-Net. It gives head and shaft logits for the middle one of five slices."""

import torch
from torch import nn


def block(inputs: int, outputs: int, stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def up(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 1), nn.Upsample(scale_factor=2))


class SpineNet(nn.Module):
    """Most of the work is done at half resolution and below, which keeps it quick on a CPU."""

    def __init__(self) -> None:
        super().__init__()
        stem = nn.Sequential(nn.Conv2d(5, 24, 4, 2, 1, bias=False), nn.BatchNorm2d(24), nn.ReLU(inplace=True))
        self.down2 = nn.Sequential(stem, block(24, 24))
        self.down4 = nn.Sequential(block(24, 48, 2), block(48, 48))
        self.down8 = nn.Sequential(block(48, 64, 2), block(64, 64), block(64, 64))
        self.up4, self.merge4 = up(64, 48), block(48, 48)
        self.up2, self.merge2 = up(48, 24), block(24, 24)
        self.logits = nn.Conv2d(24, 2, 3, padding=1)
        self.full = nn.Upsample(scale_factor=2, mode="bilinear")
        nn.init.constant_(self.logits.bias, -3.5)  # type: ignore[arg-type]

    def forward(self, image: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The logits, and the features at half and at quarter resolution that they are made from."""
        half = self.down2(image)
        quarter = self.down4(half)
        quarter = self.merge4(quarter + self.up4(self.down8(quarter)))
        half = self.merge2(half + self.up2(quarter))
        return self.full(self.logits(half)), half, quarter


class Shipped(nn.Module):
    """The network as it is exported: probabilities in place of logits."""

    def __init__(self, network: SpineNet) -> None:
        super().__init__()
        self.network = network

    def forward(self, image: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        logits, half, quarter = self.network(image)
        return logits.sigmoid(), half, quarter
