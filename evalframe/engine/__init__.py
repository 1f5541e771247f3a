"""From a config to a plan, to blocks of trials on Dask, to a Zarr store. Private."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes

if TYPE_CHECKING:
    from evalframe.engine._execute import describe_configs, describe_work, execute
    from evalframe.engine._outside import add_estimates
    from evalframe.engine._simulate import simulate, training_data
    from evalframe.engine.config._arguments import Invocation, parse_run_arguments
    from evalframe.engine.config._hydra_jobs import complete, show
    from evalframe.engine.config._keys import choice, exact_keys, number
    from evalframe.engine.config._notebook import Settings
    from evalframe.engine.config._request import Request, read_request
else:
    __getattr__ = lazy_attributes(__name__)
