from tests.support.building import builder, new_builder  # noqa: F401
from tests.support.installing import certificate, mirror  # noqa: F401
