"""A PyTorch module and its loss as the problem. PyTorch is imported only if one is given."""

import copy
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PrivateAttr, WithJsonSchema

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.limits import within_limit
from ddps_sim.problems.base import Sources
from ddps_sim.problems.models.model import Model
from ddps_sim.problems.objective import Objective

Array = np.ndarray
FromPyTorch = Annotated[
    Any, PlainSerializer(lambda _: "<PyTorch objects>"), WithJsonSchema({"title": "PyTorch"})
]
TEST_ROWS = 4
BETWEEN_THRESHOLDS = 0.25  # an output that is class 1 as a logit, and class 0 as a probability
SAME = 1e-9  # as a share of a loss


class Torch(Model):
    """From Python: a torch.nn.Module. x holds those of its parameters that need a gradient."""

    kind = "torch"
    module: FromPyTorch
    """All agents start at its present parameters. It is copied, and the copy works in 64 bits."""
    loss: FromPyTorch
    """A function of the module's outputs and the labels, such as torch.nn.CrossEntropyLoss(). It
    may give the mean over the rows or the sum. An agent's objective is always the sum."""
    regression: bool = False
    """Whether the labels are numbers, and not classes."""

    _network: "_Network" = PrivateAttr()

    @property
    def classifies(self) -> bool:  # type: ignore[override]
        return not self.regression

    def objective(self, sources: Sources) -> Objective:
        data = self.data
        row_shape: tuple[int, ...] = (-1,)
        if data is not None and not isinstance(data, str | os.PathLike):
            data, row_shape = _flat(data)
        own = self.model_copy(update={"data": data})
        own._network = _Network(self.module, self.loss, row_shape, sources.notes)
        return Model.objective(own, sources)

    def starting_point(self, columns: int, generator: np.random.Generator) -> Array:
        outputs = self._network.prepare(generator.standard_normal((TEST_ROWS, columns)))
        needed = {1} if self.regression else {self.classes, 1 if self.classes == 2 else None}
        if outputs not in needed:
            labels = "one number" if self.regression else f"one of {self.classes} classes"
            cause = f"it has {outputs} outputs for each row, and a label is {labels}"
            mend = "Change its last layer, or problem.regression."
            raise InputError(cause, mend, place="problem.module")
        return self._network.start

    def evaluate(self, x: Array, rows: Array, labels: Array) -> tuple[float, Array]:
        return self._network.evaluate(x, rows, labels)

    def predict(self, x: Array, rows: Array) -> Array:
        scores = self._network.scores(x, rows)
        if scores.shape[1] > 1:
            return scores.argmax(axis=1)
        return 1 * (scores[:, 0] > self._network.threshold)


def _flat(data: Any) -> tuple[Any, tuple[int, ...]]:
    """Images are dealt out as flat rows, and get their shape back for the module."""
    try:
        rows, labels = (np.asarray(each) for each in data)
        return (rows.reshape(len(rows), -1), labels), rows.shape[1:] or (1,)
    except (TypeError, ValueError, RuntimeError):
        return data, (-1,)  # its reader will say what is wrong


class _Network:
    """A copy of a module as a function of one vector, with no state besides that vector."""

    def __init__(
        self, module: Any, loss: Any, row_shape: tuple[int, ...], notes: list[str]
    ) -> None:
        torch = _torch()
        if not isinstance(module, torch.nn.Module):
            mend = "Give one from Python."
            raise InputError("it is not a torch.nn.Module", mend, place="problem.module")
        if not callable(loss):
            mend = "Give one from Python, such as torch.nn.CrossEntropyLoss()."
            raise InputError("it is not a function", mend, place="problem.loss")
        self._module = copy.deepcopy(module).cpu().double()
        self._loss = copy.deepcopy(loss).double() if isinstance(loss, torch.nn.Module) else loss
        if self._loss is not loss and getattr(loss, "reduction", None) == "mean":
            self._loss.reduction = "sum"  # with weights for the classes, a mean is not over rows
        self._row_shape = row_shape
        self._is_a_mean: bool | None = None  # until a loss that is not 0 has shown it
        layers = self._module.named_modules()
        dropouts = {name: each for name, each in layers if "Dropout" in type(each).__name__}
        if any(each.training for each in dropouts.values()):
            notes.append(f"Dropout is switched off in the module's layer {listing(dropouts)}.")
        for each in dropouts.values():
            each.eval()

    @property
    def _parameters(self) -> list[Any]:
        return [each for each in self._module.parameters() if each.requires_grad]

    @cached_property
    def threshold(self) -> float:
        """Above which a single output means class 1: 0 for a logit, and 0.5 for a probability."""
        torch = _torch()
        if isinstance(self._loss, torch.nn.BCEWithLogitsLoss):  # its pos_weight could mislead
            return 0.0
        output = torch.full((1, 1), BETWEEN_THRESHOLDS, dtype=torch.float64)
        if_0, if_1 = (self._loss(output, torch.full_like(output, label)).sum() for label in (0, 1))
        return 0.5 if if_0 < if_1 else 0.0

    def prepare(self, rows: Array) -> int:
        """Tries it on some rows, and gives the number of its outputs for each."""
        torch = _torch()
        if not self._parameters:
            mend = "Give a module that can be trained."
            raise InputError("no parameter of it needs a gradient", mend, place="problem.module")
        self.start = torch.nn.utils.parameters_to_vector(self._parameters).detach().numpy().copy()
        within_limit(len(self.start), "parameters", "Use a smaller module.")
        before = {name: buffer.clone() for name, buffer in self._module.named_buffers()}
        with torch.random.fork_rng(devices=[]):  # a module that draws must not move the user's seed
            scores = self.scores(self.start, rows)
            again = self.scores(self.start, rows)
        buffers = dict(self._module.named_buffers())
        if changed := [name for name, old in before.items() if not old.equal(buffers[name])]:
            raise InputError(
                f"it keeps {listing(changed)} outside its parameters, and agents do not share that",
                "Use GroupNorm or LayerNorm, or give BatchNorm track_running_stats=False.",
                place="problem.module",
            )
        if not np.array_equal(scores, again, equal_nan=True):
            raise InputError(
                "it gives two answers for the same rows, so it draws numbers or keeps some state",
                "Call its eval() first, or take that part out.",
                place="problem.module",
            )
        return scores.shape[1]

    def scores(self, x: Array, rows: Array) -> Array:
        with self._at(x), _torch().no_grad():
            return self._outputs(rows).reshape(len(rows), -1).numpy()

    def evaluate(self, x: Array, rows: Array, labels: Array) -> tuple[float, Array]:
        torch = _torch()
        with self._at(x), torch.enable_grad():
            loss = self._sum_of_losses(self._outputs(rows), torch.tensor(labels))
            parts = torch.autograd.grad(loss, self._parameters, materialize_grads=True)
        return loss.item(), torch.cat([part.reshape(-1) for part in parts]).numpy()

    def _outputs(self, rows: Array) -> Any:
        return self._module(_torch().tensor(rows).reshape(len(rows), *self._row_shape))

    def _sum_of_losses(self, outputs: Any, labels: Any) -> Any:
        if outputs.numel() == len(labels):  # one number for each row, which has a label like it
            labels = labels.double().reshape(outputs.shape)
        loss = self._loss(outputs, labels).sum()
        if self._is_a_mean is None and loss.item():
            twice = self._loss(outputs.repeat_interleave(2, 0), labels.repeat_interleave(2, 0))
            self._is_a_mean = abs(twice.sum().item() / loss.item() - 1) < SAME
        return loss * len(labels) if self._is_a_mean else loss

    @contextmanager
    def _at(self, x: Array) -> Iterator[None]:
        """On one thread, so that sums are rounded alike on every worker."""
        torch = _torch()
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            torch.nn.utils.vector_to_parameters(torch.tensor(x), self._parameters)
            yield
        except (RuntimeError, ValueError, TypeError, IndexError, AttributeError) as error:
            cause = f"the module or its loss raised {type(error).__name__}: {error}"
            mend = "Check that they fit the rows and the labels."
            raise InputError(cause, mend, place="problem.module") from error
        finally:
            torch.set_num_threads(threads)


def _torch() -> Any:
    try:
        import torch
    except ImportError:
        mend = 'Install it with pip install ".[torch]" in the folder of ddps-sim.'
        raise InputError("PyTorch is not installed", mend, place="problem") from None
    return torch
