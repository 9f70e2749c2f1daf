"""What each dimension of a stack is, where the user has to say so."""

from dataclasses import replace

from spinetrack.io.stack import Stack
from spinetrack.model.errors import SpinetrackError


def with_axes(stack: Stack, axes: str | None, *, z_given: bool = False) -> Stack:
    """The stack with every dimension named. A slice distance from the user names a lone unknown one Z."""
    dimensions = " x ".join(map(str, stack.shape))
    if len(stack.shape) < 2 or 0 in stack.shape:
        raise SpinetrackError(f"{stack.name}: a shape of {dimensions} is not an image. Choose another input.")
    if axes:
        axes = _own_axes(axes, stack)
        if len(axes) != len(stack.shape) or len(set(axes)) < len(axes) or not set("YX") <= set(axes) <= set("TZCYX"):
            raise SpinetrackError(
                f"{stack.name}: the axes {axes} do not fit its shape of {dimensions}. "
                f"Give --axes as {len(stack.shape)} different letters of TZCYX, Y and X among them."
            )
        return replace(stack, axes=axes)
    unknown = [k for k, (a, n) in enumerate(zip(stack.axes, stack.shape, strict=True)) if a == "?" and n > 1]
    if len(unknown) == 1 and z_given and "Z" not in stack.axes:
        return replace(stack, axes=stack.axes[: unknown[0]] + "Z" + stack.axes[unknown[0] + 1 :])
    if unknown:
        example = {3: "ZYX or TYX", 4: "TZYX"}.get(len(stack.shape) - bool(stack.channel_names), "TZCYX")
        also = "" if stack.voxel_size[2] or z_given else ", and --voxel-size if you have not"
        cause = f"{stack.lacks}, so " if stack.lacks else ""
        raise SpinetrackError(
            f"{stack.name}: {cause}it does not say what its dimensions of {dimensions} are. "
            f"Give --axes, such as {example}{also}."
        )
    return stack


def axes_fit(axes: str, stack: Stack) -> bool:
    return len(_own_axes(axes, stack)) == len(stack.shape)


def _own_axes(axes: str, stack: Stack) -> str:
    """What a user's axes mean for one stack: a leading T may stand for the files, and so may the channels."""
    axes = axes.strip().upper()
    if stack.channel_names:
        axes = axes.replace("C", "")
        return "C" + (axes.removeprefix("T") if len(axes) == len(stack.shape) else axes)
    return axes.removeprefix("T") if len(axes) == len(stack.shape) + 1 else axes
