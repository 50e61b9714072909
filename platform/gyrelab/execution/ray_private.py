"""Every use of Ray's private names, for what Ray has no option or public function.

pyproject.toml caps Ray at the minor version that was tested. Check this file before raising it.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch


@contextmanager
def overridden_constants(*, loopback: bool) -> Iterator[None]:
    """Ray read these from the environment when it was imported, maybe by our caller."""
    from ray._private import ray_constants

    constants: dict[str, Any] = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": False}
    if loopback:  # else Ray swaps a loopback address for this machine's outer one
        constants["ENABLE_RAY_CLUSTER"] = False
    with patch.multiple(ray_constants, create=True, **constants):
        yield


def local_init_options(folder: Path) -> dict[str, Any]:
    system_config = {"enable_metrics_collection": False, "enable_timeline": False}
    return {"_temp_dir": str(folder), "_system_config": system_config}


@contextmanager
def without_idle_services() -> Iterator[None]:
    """Skip three Python processes that a private Ray never uses: they double its start-up.

    If a later Ray renames the methods, the processes just start.
    """
    from ray._private.node import Node

    def skip(node: Any, *_: object, **__: object) -> None:
        vars(node).setdefault("_webui_url", None)

    with ExitStack() as patches:
        for method in ("start_api_server", "start_monitor", "start_log_monitor"):
            patches.enter_context(patch.object(Node, method, skip, create=True))
        yield


def reset_token_cache() -> None:
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    AuthenticationTokenLoader.instance().reset_cache()


def local_head_address() -> str:
    """Raise ConnectionError if no cluster runs on this machine."""
    from ray._private.services import get_ray_address_from_environment

    return str(get_ray_address_from_environment("auto", None))


def free_resources() -> list[dict[str, float]]:
    """Give what each node has free."""
    from ray._private.state import available_resources_per_node

    return list(available_resources_per_node().values())


def job_client(address: str, timeout: tuple[float, float], **options: Any) -> Any:
    """Give a client of the Jobs API whose requests time out. Ray's own never do."""
    from ray.job_submission import JobSubmissionClient

    class Client(JobSubmissionClient):
        def _do_request(self, *arguments: Any, **keywords: Any) -> Any:
            return super()._do_request(*arguments, timeout=timeout, **keywords)

    return Client(address, **options)
