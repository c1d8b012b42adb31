"""Where Hydra finds config files, and how it reads them."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import hydra
import yaml
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import DictConfig, OmegaConf

from tiedstate.base.errors import InputError
from tiedstate.cli.commands import CONFIG_FOLDER
from tiedstate.cli.old_keys import current_config


def compose(command: str, overrides: Sequence[str]) -> DictConfig:
    """A command's config, also from inside a running job."""
    with own_hydra(), hydra.initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3"):
        return hydra.compose(command, list(overrides))


@contextlib.contextmanager
def own_hydra() -> Iterator[None]:
    """Set Hydra up for our configs, and then put it back, since the caller may be a Hydra program too."""
    Plugins.instance()  # registers the sources
    # Hydra has no public way to replace the source of a scheme.
    registry, instance = SourcesRegistry.instance(), GlobalHydra.instance()
    sources, outer = registry.types, instance.hydra
    registry.types = {**sources, **{scheme: _upgrading(sources[scheme]) for scheme in ("file", "pkg")}}
    instance.hydra = None
    try:
        yield
    finally:
        registry.types, GlobalHydra.instance().hydra = sources, outer


def _upgrading(source: type[ConfigSource]) -> type[ConfigSource]:
    return source if issubclass(source, _Upgrading) else type(source.__name__, (_Upgrading, source), {})


class _Upgrading(ConfigSource):
    """Reads a file that was written for an earlier release as if it were written for this one."""

    def load_config(self, config_path: str) -> ConfigResult:
        if self.path in ("hydra.conf", str(CONFIG_FOLDER)):
            return super().load_config(config_path)  # type: ignore[safe-super]
        file = Path(self.path, self._normalize_file_name(config_path))
        try:
            result = super().load_config(config_path)  # type: ignore[safe-super]
            package = result.header["package"] or config_path.rpartition("/")[0].replace("/", ".")
            result.config = OmegaConf.create(current_config(OmegaConf.to_container(result.config), package))
        except (InputError, yaml.YAMLError, UnicodeError) as error:
            raise InputError(" ".join(str(error).split()), file) from None
        return result
