"""What lets one copy of the physics run under autocast, under `torch.compile` and on the meta device."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

import torch
from torch import Tensor
from torch._subclasses import FakeTensor

Function = TypeVar("Function", bound=Callable[..., Any])

_AUTOCAST_DEVICES = ("cpu", "cuda", "mps")


def full_precision(function: Function) -> Function:
    """With autocast off, and half-precision arguments as float32. Gains span more decades than float16 has."""

    @wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        for device in _AUTOCAST_DEVICES:
            if torch.is_autocast_enabled(device):
                with torch.autocast(device, enabled=False):
                    return wrapper(*args, **kwargs)
        return function(*[_widened(each) for each in args], **{key: _widened(each) for key, each in kwargs.items()})

    return cast(Function, wrapper)


def _widened(value: Any) -> Any:
    return value.float() if isinstance(value, Tensor) and value.dtype in (torch.float16, torch.bfloat16) else value


def described(value: object) -> str:
    """For a message about something that should have been a tensor of another kind."""
    return f"{value.dtype} of shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__


def is_readable(tensor: Tensor) -> bool:
    """Whether Python can branch on its values."""
    return not (torch.compiler.is_compiling() or tensor.is_meta or isinstance(tensor, FakeTensor))


def holds(condition: Tensor, message: str) -> bool:
    """Whether it is true. Where that cannot be read, the graph itself stops with this message if it is not."""
    if is_readable(condition):
        return bool(condition)
    torch._assert_async(condition, message)
    return True


def constant(function: Function) -> Function:
    """For a function of text and numbers, which the compiler is to call, not to trace. This is what
    `torch.compiler.assume_constant_result` does, without the second that it takes to import the compiler."""
    function._dynamo_marked_constant = True  # type: ignore[attr-defined]
    return function


def uncompiled(function: Function) -> Function:
    """For work on the host. The compiler ends its graph here."""

    @wraps(function)
    def wrapper(*args: Any) -> Any:
        return (torch.compiler.disable(function) if torch.compiler.is_compiling() else function)(*args)

    return cast(Function, wrapper)


def one_operation(function: Function) -> Function:
    """For a search that runs until its answer stands, and gives a new tensor like its first argument, with no
    gradient. The compiler takes it as one operation, so that it is exact there too."""
    operation = torch.library.custom_op(f"cfml::{function.__name__.strip('_')}", function, mutates_args=())
    operation.register_fake(lambda first, *others: first.new_empty(first.shape))

    def wrapper(first: Tensor, *others: Any) -> Tensor:
        with torch.no_grad():
            return function(first, *others) if is_readable(first) else operation(first, *others)

    return cast(Function, wrapper)


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """A drop's tensors are small, and times are compared on one thread."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def in_use(module: torch.nn.Module) -> Iterator[None]:
    """In evaluation mode and with no gradients. Each of its layers is left in the mode that it came in."""
    training = [each for each in module.modules() if each.training]
    for each in training:
        each.training = False
    try:
        with torch.no_grad():
            yield
    finally:
        for each in training:
            each.training = True
