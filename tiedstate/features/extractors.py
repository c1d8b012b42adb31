"""A function or module of the waveform that a config names by `_target_`."""

import dataclasses
import functools
import inspect
import json
from collections.abc import Iterator, Mapping
from typing import Any, Self

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.plugins import TARGET, locate, name_of
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.pretrained import Pretrained

_PROBE_SAMPLES = (16_000, 32_000)


_LATER_KEYS = {"normalise_on", "typical_deviations"}  # which a stored config may lack


@dataclasses.dataclass(frozen=True, eq=False)
class NamedExtractor:
    """Maps a waveform, (samples,), to (frames, dims), whichever of PyTorch's layouts its target has.

    The target is a function of the waveform, or a class or function that makes one from the config's other
    keys. That may want a batch, may put time last, and may return a tuple that begins with the frames.

    Attributes:
        config: as JSON, which is how a model stores it.
        targets: the classes and functions that it names.
    """

    config: str
    targets: tuple[object, ...] = dataclasses.field(default=(), repr=False)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        # A recipe's key for MFCCs, or with +front_end._target_= all of their keys, are merged into it.
        defaults = dataclasses.asdict(FrontEnd(normalise_variance=None))
        merged = defaults if config.keys() >= defaults.keys() - _LATER_KEYS else {}
        own = {name: value for name, value in config.items() if (name, value) not in merged.items()}
        if own.get("normalise_variance") is False:
            del own["normalise_variance"]
        return cls(json.dumps(own, sort_keys=True), tuple(map(locate, _targets_in(own))))

    @property
    def sample_rate(self) -> int | None:
        """That which the target says it takes."""
        rate = getattr(self._function, "sample_rate", None) or json.loads(self.config).get("sample_rate")
        return rate if isinstance(rate, int) else None

    def to(self, device: torch.device) -> None:
        if isinstance(self._function, torch.nn.Module):
            self._function.to(device)

    def __call__(self, waveform: Tensor) -> Tensor:
        is_batched, is_time_last = self._layout
        frames = self._run(waveform[None] if is_batched else waveform)
        return frames.T if is_time_last else frames

    @functools.cached_property
    def _function(self) -> Any:
        config = json.loads(self.config)
        if inspect.isfunction(target := locate(config[TARGET])) and "_args_" not in config:
            first = next(iter(inspect.signature(target).parameters.values()), None)
            if first and first.default is first.empty and first.name not in config:
                config.setdefault("_partial_", first.kind < first.VAR_POSITIONAL)
        try:
            with torch.random.fork_rng(devices=[]):  # so that an untrained module is the same when decoding
                torch.default_generator.manual_seed(0)
                made = _instantiated(config)
        except (TypeError, ValueError) as error:
            raise InputError(f"The front end {config[TARGET]} cannot be made: {error}") from error
        if not callable(made):
            raise InputError(f"The front end {config[TARGET]} must be, or make, a function of the waveform.")
        return made.eval() if isinstance(made, torch.nn.Module) else made

    @functools.cached_property
    def _layout(self) -> tuple[bool, bool]:
        waveforms, errors = [torch.arange(samples).sin() / 10 for samples in _PROBE_SAMPLES], []
        for is_batched in (False, True):
            try:
                short, long = (self._run(one[None] if is_batched else one) for one in waveforms)
                return is_batched, short.ndim == 2 and len(short) == len(long)
            except (RuntimeError, ValueError, IndexError, TypeError, AssertionError) as error:
                errors.append(error)
        raise InputError(
            f"The front end {json.loads(self.config)[TARGET]} fails on waveforms of (samples,) and "
            f"(1, samples): {type(errors[0]).__name__}: {errors[0]}"
        ) from errors[0]

    def _run(self, waveform: Tensor) -> Tensor:
        if isinstance(module := self._function, torch.nn.Module):
            waveform = waveform.to(next(iter(module.state_dict().values()), waveform).device)
        result = self._function(waveform)
        frames = torch.as_tensor(result[0] if isinstance(result, tuple) else result)
        return frames[0] if frames.ndim == 3 and len(frames) == 1 else frames


@functools.lru_cache(maxsize=1)
def stored_extractor(config: str) -> NamedExtractor:
    """That of a stored model, if it is ours. What a file names is never imported."""
    settings = json.loads(config)
    if (target := settings.pop(TARGET)) != name_of(Pretrained):
        raise InputError(
            f"This model's front end is {target}, and a run never imports code. Name it again, with "
            "--config-dir DIR front_end=NAME, or in Python with tiedstate.load(run, extractor=function)."
        )
    if any(isinstance(value, dict | list) for value in settings.values()):  # which could name other targets
        raise InputError("This model's front end is damaged. Copy the run again.")
    return NamedExtractor(config)


def _instantiated(node: Any) -> Any:
    """As Hydra would, with `_args_` and `_partial_`, but a stored config has no interpolations to resolve."""
    if isinstance(node, list):
        return list(map(_instantiated, node))
    if not isinstance(node, dict):
        return node
    values = {name: _instantiated(child) for name, child in node.items()}
    if TARGET not in values:
        return values
    target, arguments, is_partial = (
        values.pop(TARGET),
        values.pop("_args_", ()),
        values.pop("_partial_", False),
    )
    call = functools.partial(locate(target), *arguments, **values)
    return call if is_partial else call()


def _targets_in(node: object) -> Iterator[str]:
    if isinstance(node, Mapping) and TARGET in node:
        yield str(node[TARGET])
    for child in node.values() if isinstance(node, Mapping) else node if isinstance(node, list) else ():
        yield from _targets_in(child)
