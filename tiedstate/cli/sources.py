"""Where Hydra finds config files, and how it reads them."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import hydra
import yaml
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tiedstate.base.errors import InputError
from tiedstate.cli.arguments import ConfigFiles
from tiedstate.cli.commands import CONFIG_FOLDER
from tiedstate.cli.experiments import RecipesSource
from tiedstate.cli.old_keys import current_config
from tiedstate.cli.stored import for_rerun, is_stored

_in_use: list[ConfigFiles] = []


def compose(
    command: str, overrides: Sequence[str], files: ConfigFiles | None = None, with_hydra: bool = False
) -> DictConfig:
    """A command's config, also from inside a running job."""
    files = files or ConfigFiles()
    with own_hydra(files), hydra.initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3"):
        return hydra.compose(files.name or command, list(overrides), return_hydra_config=with_hydra)


@contextlib.contextmanager
def own_hydra(files: ConfigFiles) -> Iterator[None]:
    """Set Hydra up for our configs, and then put it back, since the caller may be a Hydra program too."""
    Plugins.instance().register(_SearchPath)
    Plugins.instance().register(RecipesSource)
    OmegaConf.register_new_resolver("tiedstate.hydra_folder", _hydra_folder, replace=True)
    # Hydra has no public way to replace the source of a scheme.
    registry, instance = SourcesRegistry.instance(), GlobalHydra.instance()
    sources, outer = registry.types, instance.hydra
    registry.types = {**sources, **{scheme: _upgrading(sources[scheme]) for scheme in ("file", "pkg")}}
    instance.hydra = None
    _in_use.append(files)
    try:
        yield
    finally:
        _in_use.pop()
        registry.types, GlobalHydra.instance().hydra = sources, outer


def hidden_files(files: ConfigFiles) -> list[Path]:
    """Those under --config-dir that are never read, because one of ours has their name."""
    if not files.folder or Path(files.folder).resolve() == CONFIG_FOLDER.resolve():
        return []
    theirs = (Path(files.folder, ours.relative_to(CONFIG_FOLDER)) for ours in CONFIG_FOLDER.rglob("*.yaml"))
    return sorted(path for path in theirs if path.is_file())


def _hydra_folder(out: object) -> str:
    return str(Path(str(out or ".")).expanduser() / ".hydra")


class _SearchPath(SearchPathPlugin):
    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for files in _in_use[-1:]:
            if files.path:
                search_path.prepend("--config-path", files.path, SearchPathQuery(provider="main"))
            if files.folder:
                search_path.append("--config-dir", files.folder)
            search_path.append("tiedstate", "recipes://")


def _upgrading(source: type[ConfigSource]) -> type[ConfigSource]:
    return source if issubclass(source, _Upgrading) else type(source.__name__, (_Upgrading, source), {})


class _Upgrading(ConfigSource):
    """Reads a file that was written for an earlier release, or by a run, as if it were one of ours."""

    def load_config(self, config_path: str) -> ConfigResult:
        if self.path in ("hydra.conf", str(CONFIG_FOLDER)):
            return super().load_config(config_path)  # type: ignore[safe-super]
        try:
            result = super().load_config(config_path)  # type: ignore[safe-super]
            package = result.header["package"] or config_path.rpartition("/")[0].replace("/", ".")
            values = current_config(OmegaConf.to_container(result.config), package)
        except (InputError, yaml.YAMLError, UnicodeError, OmegaConfBaseException) as error:
            file = Path(self.path, f"{config_path.removesuffix('.yaml')}.yaml")
            raise InputError(" ".join(str(error).partition("\n    full_key")[0].split()), file) from None
        result.config = OmegaConf.create(for_rerun(values) if is_stored(values) else values)
        return result
