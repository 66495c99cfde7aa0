"""The two built-in classifiers, or a user's own."""

import math

import torch
from torch import nn

from aircomp.errors import InputError
from aircomp.learning.experiment.datasets import CLASSES
from aircomp.profile.parts import is_own, own_part
from aircomp.support.returned import briefly

_HIDDEN_UNITS = 100
# Table 5 of Ma, Zhang, Zheng and Sun, "ShuffleNet V2" (2018).
_STAGE_CHANNELS = {"shufflenet-0.5x": (48, 96, 192), "shufflenet-1x": (116, 232, 464)}
_STAGE_UNITS = (4, 8, 4)
_STEM_CHANNELS, _HEAD_CHANNELS = 24, 1024


def make_model(
    name: str, input_shape: tuple[int, ...], seed: int, classes: int = CLASSES
) -> nn.Module:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        if is_own("model", name):
            network = own_part("model", name)(input_shape, classes)
            if not isinstance(network, nn.Module):
                raise InputError(
                    f"the model {name} returned {briefly(network)}; return a torch.nn.Module"
                )
            return network
        if name == "mlp":
            return _perceptron(math.prod(input_shape), classes)
        if len(input_shape) != 3:
            raise InputError(
                f"{name} takes images of shape (colour, row, column), not {input_shape}; "
                "reshape the data, or choose another model"
            )
        return _shufflenet(input_shape[0], _STAGE_CHANNELS[name], classes)


def _perceptron(inputs: int, classes: int) -> nn.Module:
    return nn.Sequential(
        nn.Flatten(), nn.Linear(inputs, _HIDDEN_UNITS), nn.ReLU(), nn.Linear(_HIDDEN_UNITS, classes)
    )


def _shufflenet(colours: int, stage_channels: tuple[int, ...], classes: int) -> nn.Module:
    """Without the stem's max-pooling, which would leave one pixel of 32 for the last stage."""
    layers = [*_convolution(colours, _STEM_CHANNELS, 3, stride=2), nn.ReLU(inplace=True)]
    channels = _STEM_CHANNELS
    for width, units in zip(stage_channels, _STAGE_UNITS, strict=True):
        layers.append(_ShuffleUnit(channels, width, stride=2))
        layers += [_ShuffleUnit(width, width, stride=1) for _ in range(units - 1)]
        channels = width
    return nn.Sequential(
        *layers,
        *_pointwise(channels, _HEAD_CHANNELS),
        nn.AdaptiveAvgPool2d(1),
        nn.Flatten(),
        nn.Linear(_HEAD_CHANNELS, classes),
    )


class _ShuffleUnit(nn.Module):
    """Convolves half of the channels, then interleaves them with the other half."""

    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        half = outputs // 2
        self.shrinks = stride > 1
        self.bypass = nn.Sequential()
        if self.shrinks:
            self.bypass.extend([*_depthwise(inputs, stride), *_pointwise(inputs, half)])
        self.branch = nn.Sequential(
            *_pointwise(inputs if self.shrinks else half, half),
            *_depthwise(half, stride),
            *_pointwise(half, half),
        )

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        left, right = (features, features) if self.shrinks else features.chunk(2, dim=1)
        # Channels stay last in memory, where a CPU convolves them fastest.
        halves = [half.movedim(1, -1) for half in (self.bypass(left), self.branch(right))]
        return torch.stack(halves, dim=-1).flatten(-2).movedim(-1, 1)


def _pointwise(inputs: int, outputs: int) -> list[nn.Module]:
    return [*_convolution(inputs, outputs, 1), nn.ReLU(inplace=True)]


def _depthwise(channels: int, stride: int) -> list[nn.Module]:
    return _convolution(channels, channels, 3, stride, groups=channels)


def _convolution(
    inputs: int, outputs: int, size: int, stride: int = 1, groups: int = 1
) -> list[nn.Module]:
    return [
        nn.Conv2d(inputs, outputs, size, stride, size // 2, groups=groups, bias=False),
        nn.BatchNorm2d(outputs),
    ]
