"""A cached property that may call the device.

Before Python 3.12, the standard one holds a lock that all instances share. A sweep pauses a design
at each call to the device, so the next design would wait for that lock for ever.
"""

import functools
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))
