"""What other folders may use of `sweep`, besides its public names."""

from typing import TYPE_CHECKING

from jaxchatter._lazy import on_first_use

if TYPE_CHECKING:
    from jaxchatter.sweep._axes import WEIGHTING, weights_of
    from jaxchatter.sweep._blocks import Box, Tiling, tile
    from jaxchatter.sweep._cluster import local_client, remote_client
    from jaxchatter.sweep._compile import Bound, Use, traceable
    from jaxchatter.sweep._dataset import Schema
    from jaxchatter.sweep._estimate import estimate
    from jaxchatter.sweep._execute import check_run, check_target
    from jaxchatter.sweep._executor import map_rows
    from jaxchatter.sweep._formats import spreadsheet_text
    from jaxchatter.sweep._progress import Advance, Meter
    from jaxchatter.sweep._results import count_statuses, loaded
    from jaxchatter.sweep._summary import Extent, format_bytes, format_seconds, list_flags
else:
    __getattr__ = on_first_use(__name__)
