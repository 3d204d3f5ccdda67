"""The flags that only show something: `--cfg`, and those that Hydra answers by itself."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from ..core.errors import SettingError

if TYPE_CHECKING:
    from ..sweep.compose import Composer
    from ..sweep.plan import Plan

_INFO = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]


def add_hydra_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-c", "--cfg", choices=["job", "hydra", "all"], help="print the config, and run nothing")
    add("-p", "--package", metavar="KEY", help="with --cfg: only this part of it")
    add("--resolve", action="store_true", help="with --cfg: expand ${...} in Hydra's section too")
    add("-i", "--info", nargs="?", const="all", choices=_INFO, help="print what Hydra sees")
    add("-sc", "--shell-completion", action="store_true", help="tab completion: -sc install=bash")
    add("--hydra-help", action="store_true", help="print Hydra's own help")


def hand_to_hydra(flags: argparse.Namespace, composer: "Composer") -> None:
    """Run a plain Hydra program on the same configs, for a flag with which it runs no job."""
    import hydra

    from ..sweep.search_path import APP, PACKAGE, VERSION_BASE

    if flags.shell_completion:
        words = ["--shell-completion", *flags.overrides]
    else:
        # Hydra knows only the settings that some file gives, so the others have to be added.
        keys = {word: word.partition("=")[0] for word in flags.overrides}
        words = [w if w[0] in "+~" or composer.is_group(k) else f"++{w}" for w, k in keys.items()]
        words += ["--info", flags.info] if flags.info else ["--hydra-help"]
    main = hydra.main(f"pkg://{PACKAGE}", composer.config_name, VERSION_BASE)(lambda config: None)
    given, sys.argv = sys.argv, [APP, *words]
    try:
        with composer.search_path.installed():
            main()
    finally:
        sys.argv = given


def show_configs(plan: "Plan", flags: argparse.Namespace) -> None:
    import yaml
    from omegaconf import OmegaConf

    from ..core.keys import MISSING, select

    shown = []
    for number, job in enumerate(plan.jobs):
        config: Any = {} if flags.cfg == "hydra" else dict(job.config)
        if flags.cfg != "job":
            own = OmegaConf.to_container(
                plan.composer.with_hydra(job.overrides, number).hydra, enum_to_str=True
            )
            assert isinstance(own, dict)
            own = {key: value for key, value in own.items() if key not in ("help", "hydra_help")}
            whole = job.config | {"hydra": own}
            config["hydra"] = (
                plan.composer.resolved(whole, job.overrides, number)["hydra"]
                if flags.resolve
                else own
            )
        if flags.package not in (None, "_global_"):
            config = (
                config[flags.package] if flags.package in config else select(config, flags.package)
            )
            if config is MISSING:
                raise SettingError("--package", f"the config has no {flags.package}")
        shown.append(config)
    if flags.package:
        print(f"# @package {flags.package}")
    print(yaml.safe_dump_all(shown, sort_keys=False), end="")
