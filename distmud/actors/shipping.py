"""Users' plug-ins on their way to Ray's processes, which may lack their files."""

import sys
from contextlib import ExitStack

from ray import cloudpickle

from distmud.errors import InputError
from distmud.registry import PLUGIN_MODULES, Plugins, describe, install


def packed(plugins: Plugins) -> bytes:
    with ExitStack() as stack:
        modules = {getattr(plugin, "__module__", "") for kind in plugins for plugin in kind.values()}
        for name in modules | PLUGIN_MODULES.keys():
            module = sys.modules.get(name)
            if module and name != "__main__" and "site-packages" not in (getattr(module, "__file__", "") or ""):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(plugins))
        except Exception as error:
            names = ", ".join(name for kind in plugins for name in kind)
            raise InputError(
                f"The plug-in {names} cannot be sent to Ray: {describe(error)}. Keep open files and locks out of its "
                "globals, or use the local engine."
            ) from error


def unpack(plugins: bytes) -> None:
    try:
        install(cloudpickle.loads(plugins))
    except Exception as error:
        raise InputError(f"A plug-in cannot be loaded on a Ray node: {describe(error)}. Install it there.") from None
