"""What a forecast can start from, by the names that saved files use."""

from typing import Any

from mortss.forecast.paths import Origin

ORIGINS: dict[str, Any] = {kind.__name__: kind for kind in (Origin,)}
