"""How much memory a network takes, found by running it on PyTorch's meta device, where tensors have only shapes."""

import weakref
from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from cfml.nn.data.batch import Batch

MANY_LINKS = 50_000
"""In a batch with fewer APs × users, finding out would take longer than it is worth."""


class _Meter(TorchDispatchMode):
    """Follows the bytes of the tensors that are alive."""

    def __init__(self) -> None:
        super().__init__()
        self.alive: dict[int, int] = {}
        self.peak = 0

    def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = operation(*args, **kwargs or {})
        for storage in (each.untyped_storage() for each in tree_leaves(result) if isinstance(each, Tensor)):
            if id(storage) not in self.alive:
                self.alive[id(storage)] = storage.nbytes()
                weakref.finalize(storage, self.alive.pop, id(storage))
        self.peak = max(self.peak, sum(self.alive.values()))
        return result


def peak_bytes(network: torch.nn.Module, drops: Batch) -> int:
    """Of a forward pass on prepared drops, and if gradients are on, a backward pass. For a network that needs the
    values of its tensors, it is the peak up to the first that it reads."""
    tensors = dict(network.named_parameters()) | dict(network.named_buffers())
    shapes = {name: each.detach().to("meta").requires_grad_(each.requires_grad) for name, each in tensors.items()}
    batch = {name: each.to("meta") for name, each in drops.items()}
    with _Meter() as meter, torch.random.fork_rng([]):
        try:
            power_mw = torch.func.functional_call(network, shapes, (batch,))
            if power_mw.requires_grad:
                power_mw.sum().backward()
        except Exception:  # the real run reports whatever is wrong with the network itself
            return meter.peak
    return meter.peak
