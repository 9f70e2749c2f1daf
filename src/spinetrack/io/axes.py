"""What each dimension of a stack is, where the user has to say so."""

from dataclasses import replace

from spinetrack.io.stack import Stack
from spinetrack.model.errors import SpinetrackError


def with_axes(stack: Stack, axes: str | None, *, z_given: bool = False) -> Stack:
    """The stack with every dimension named. A slice distance from the user names a lone unknown one Z."""
    if len(stack.shape) < 2 or 0 in stack.shape:
        raise SpinetrackError(
            f"{stack.name}: a shape of {_shape_in_words(stack)} is not an image. Choose another input."
        )
    if axes:
        axes = _own_axes(axes, stack)
        _check_axes(axes, stack)
        return replace(stack, axes=axes)
    unknown = [k for k, axis in enumerate(stack.axes) if axis == "?" and stack.shape[k] > 1]
    if not unknown:
        return stack
    if len(unknown) == 1 and z_given and "Z" not in stack.axes:
        (k,) = unknown
        return replace(stack, axes=stack.axes[:k] + "Z" + stack.axes[k + 1 :])
    raise _unknown_axes_error(stack, z_given)


def _check_axes(axes: str, stack: Stack) -> None:
    names_each_once = len(set(axes)) == len(axes) == len(stack.shape)
    if not (names_each_once and set("YX") <= set(axes) <= set("TZCYX")):
        raise SpinetrackError(
            f"{stack.name}: the axes {axes} do not fit its shape of {_shape_in_words(stack)}. "
            f"Give --axes as {len(stack.shape)} different letters of TZCYX, Y and X among them."
        )


def _unknown_axes_error(stack: Stack, z_given: bool) -> SpinetrackError:
    ndim_of_file = len(stack.shape) - 1 if stack.channel_names else len(stack.shape)
    example = {3: "ZYX or TYX", 4: "TZYX"}.get(ndim_of_file, "TZCYX")
    also = "" if stack.pixel_width or z_given else ", and --voxel-size if you have not"
    cause = f"{stack.lacks}, so " if stack.lacks else ""
    return SpinetrackError(
        f"{stack.name}: {cause}it does not say what its dimensions of {_shape_in_words(stack)} are. "
        f"Give --axes, such as {example}{also}."
    )


def _shape_in_words(stack: Stack) -> str:
    return " x ".join(map(str, stack.shape))


def axes_fit(axes: str, stack: Stack) -> bool:
    return len(_own_axes(axes, stack)) == len(stack.shape)


def _own_axes(axes: str, stack: Stack) -> str:
    """What a user's axes mean for one stack: a leading T may stand for the files, and so may the channels."""
    axes = axes.strip().upper()
    if stack.channel_names:
        axes = axes.replace("C", "")
        return "C" + (axes.removeprefix("T") if len(axes) == len(stack.shape) else axes)
    return axes.removeprefix("T") if len(axes) == len(stack.shape) + 1 else axes
